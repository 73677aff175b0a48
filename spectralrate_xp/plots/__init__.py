"""The plots of `sr.plot`, by subject."""
