"""Linear maps from errors to residuals, with fixed effects kept sparse."""
