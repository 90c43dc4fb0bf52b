"""Adapters for the fits of lifelines. Importing one registers it."""

from ..registry import refuses
from . import cox_fitters, refit  # noqa: F401

refuses(
    "lifelines",
    because=(
        "of lifelines' models, only the semiparametric Cox model can be tested. Fit CoxPHFitter or "
        "CoxTimeVaryingFitter"
    ),
)
