"""Adapters for the fits of linearmodels. Importing one registers it."""

from ..registry import refuses
from . import absorbing_ls, iv2sls, panel_ols  # noqa: F401

refuses(
    "linearmodels.panel",
    because="only least squares on the rows themselves is repeated. Fit PanelOLS or PooledOLS",
)
refuses(
    "linearmodels",
    because="only two-stage least squares is repeated. Fit IV2SLS, or for absorbed effects "
    "AbsorbingLS",
)
