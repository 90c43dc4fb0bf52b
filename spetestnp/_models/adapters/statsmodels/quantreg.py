"""The adapter for QuantReg.

The residual is τ − 1{y < fit}, and the gradient is weighted by the error density.
"""

from typing import Any

import numpy as np

from ...._inputs.regressors import varies
from ...._types import Array
from ...fitting.likelihood import quasi_likelihood_mean
from ...noise import SET_BY_MODEL
from ...null_model import NullModel, projected_model, standard_errors_from_optimum
from ...projections.projection import Projection
from ..registry import adapts
from .results import observed_in, parameters_of, require_unpenalised

_OF_A_MEAN = "that test is for a mean, and this model is of a quantile. Use type='scan' or 'icm'"


def _densities(design: Array, errors: Array) -> Array:
    """Each row's error density at zero, up to a factor: kernel weights, smoothed log-linearly."""
    nobs = len(errors)
    width = np.quantile(np.abs(errors), min(0.5, 2 * nobs ** (-1 / 3)))
    columns = design[:, varies(design)]
    sizes = np.abs(columns - np.median(columns, axis=0))
    # As many columns as the rows near the quantile can bear.
    choices = np.hstack([columns, sizes]), columns
    bearable = [choice for choice in choices if 25 * choice.shape[1] < nobs]
    basis = Projection.least_squares(np.column_stack([np.ones(nobs), *bearable[:1]])).basis
    smooth = quasi_likelihood_mean(np.exp(-0.5 * (errors / width) ** 2), basis, "log")[0]
    return np.clip(smooth / np.median(smooth), 0.05, 20)


@adapts("statsmodels", "QuantReg")
def from_quantile(fit: Any, kind: str) -> NullModel:
    require_unpenalised(fit)
    observed, level = observed_in(fit), float(fit.q)
    design, outcome = observed.regressors, observed.outcome
    fitted = design @ parameters_of(fit)
    errors, linear = outcome - fitted, Projection.absorbing(design)
    ties = np.sum(np.abs(errors) <= 1e-5 * np.abs(outcome - np.median(outcome)).mean())
    if ties > 2 * linear.rank + 0.02 * len(errors):
        raise ValueError(
            f"The model fits {ties} of its {len(errors)} rows exactly: a perfect fit, or an "
            "outcome with many ties, whose quantile does not split it in a fixed share. Test a "
            "model of its mean."
        )
    signs = np.where(errors < 0, level - 1, level)
    # The rows that the fit passes through may fall on either side.
    slack = 1 + (ties + linear.rank) / np.sqrt(len(errors) * level * (1 - level))
    if standard_errors_from_optimum(linear, signs) > 2 * slack:
        raise ValueError(
            "The model did not converge, or its data changed. Refit with a larger max_iter, and "
            "rescale very large or small regressors."
        )
    slopes = _densities(design, errors)[:, None]
    return projected_model(
        kind,
        observed,
        signs,
        Projection.absorbing(design * slopes),
        fitted,
        slopes=slopes,
        noise=SET_BY_MODEL,
        claim=f"The model gives the {level:g} quantile of {observed.outcome_name} at every value "
        f"of the conditioning variables.",
        residual_label="Excess share of rows above the fit",
        refused={"hlr": _OF_A_MEAN, "stute_zhu": _OF_A_MEAN},
    )
