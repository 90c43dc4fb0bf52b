"""A focus variable's coefficients, once the controls enter flexibly."""
