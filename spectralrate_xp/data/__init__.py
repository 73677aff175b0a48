"""What goes in: traces, their time axis and units, and how their frames are read."""
