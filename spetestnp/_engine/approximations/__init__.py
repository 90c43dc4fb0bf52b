"""Approximations to W, for data with too many distinct rows for the exact forms."""
