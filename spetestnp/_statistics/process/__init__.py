"""Escanciano's cumulated residuals, which show where a model fails."""
