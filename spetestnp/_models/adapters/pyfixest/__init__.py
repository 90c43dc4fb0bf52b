"""Adapters for the fits of pyfixest. Importing one registers it."""

from . import feols_fepois, refit  # noqa: F401
