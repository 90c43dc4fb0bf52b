"""Frames, formulas and rows: from what users pass to plain arrays that line up."""
