"""Nonlinear least squares, which statsmodels lacks."""
