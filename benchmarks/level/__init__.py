"""How often true models are rejected, and whether intervals cover."""
