"""Adapters for the fits of linearmodels. Importing one registers it."""

from ..registry import refuses
from . import absorbing_ls, iv2sls, panel_ols, refit  # noqa: F401

refuses(
    "linearmodels.panel",
    because="the test cannot allow for how it transforms the rows. Fit PanelOLS or PooledOLS",
)
refuses(
    "linearmodels",
    because=(
        "of these estimators, only two-stage least squares can be tested. Fit "
        "IV2SLS, or for absorbed effects AbsorbingLS"
    ),
)
