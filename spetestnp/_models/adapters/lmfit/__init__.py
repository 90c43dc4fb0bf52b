"""Adapters for the fits of lmfit. Importing one registers it."""

from . import model_result  # noqa: F401
