"""Weight matrices W that are computed exactly, tile by tile or by partial sums."""
