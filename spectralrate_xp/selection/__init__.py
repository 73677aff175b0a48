"""From data to a model: the time scale, the states, the window and the bins."""
