def multi_tau_bound(*a): return 0.0
