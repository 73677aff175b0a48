"""The hidden Markov model: kinetics seen through an instrument, fitted by EM."""
