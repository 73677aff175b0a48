"""What comes out: immutable records."""
