"""From parameters to rates: a rate matrix, and laws of force, temperature and concentration."""
