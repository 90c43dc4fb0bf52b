"""Adapters for the fits of linearmodels. Importing one registers it."""

from ..registry import refuses
from . import absorbing_ls, iv2sls, panel_ols, refit  # noqa: F401

for _name, _route in {
    "BetweenOLS": "OLS on each entity's means is the same model",
    "FirstDifferenceOLS": "OLS on the differences within each entity is the same model",
    "RandomEffects": "statsmodels' MixedLM, or PooledOLS with clusters, has the same mean",
}.items():
    refuses(
        "linearmodels",
        _name,
        because=f"the test cannot allow for how it transforms the rows. {_route}: test that",
    )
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
