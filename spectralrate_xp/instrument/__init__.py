"""What lies between the states and the signal. Each part is fitted to a posterior."""
