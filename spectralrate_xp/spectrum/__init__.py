"""A correlation at every lag, and the decays and oscillations that it holds."""
