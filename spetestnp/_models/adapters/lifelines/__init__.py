"""Adapters for the fits of lifelines. Importing one registers it."""

from ..registry import refuses
from . import cox_ph_fitter  # noqa: F401

refuses("lifelines", because="only the semiparametric Cox model is repeated. Fit CoxPHFitter")
