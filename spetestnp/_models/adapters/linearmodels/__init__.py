"""Adapters for the fits of linearmodels. Importing one registers it."""

from . import iv2sls, panel_ols  # noqa: F401
