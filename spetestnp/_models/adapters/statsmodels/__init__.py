"""Adapters for the fits of statsmodels. Importing one registers it."""

from . import (  # noqa: F401
    autoreg_ardl,
    beta,
    counts,
    gee_mixedlm,
    glm,
    mnlogit_ordered,
    nonlinear_ls,
    ols_wls,
    phreg,
    quantreg,
    refit,
)
