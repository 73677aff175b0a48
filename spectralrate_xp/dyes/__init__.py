"""Where the dyes of a FRET pair are dark, from their raw counts."""
