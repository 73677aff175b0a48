"""`spectralrate app`: a local page on top of the command's own functions."""
