"""From data to settings: the first look, the baseline, bins, channels and the window."""
