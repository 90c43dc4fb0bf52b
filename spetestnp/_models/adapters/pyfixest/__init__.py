"""Adapters for the fits of pyfixest. Importing one registers it."""

from . import estimators, refit  # noqa: F401
