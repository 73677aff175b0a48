"""Choosing the settings, and judging the result. It works on small sums, on the host."""
