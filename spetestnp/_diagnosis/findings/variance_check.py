"""Whether the errors' spread departs from what the fit assumes, and whether that matters.

docs/methods.md, "The variance check", has the method.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import special

from ..._dependence.structure import Dependence
from ..._engine.codes import cluster_sums
from ..._engine.whitening import root_of
from ..._inference.problem import Problem
from ..._inference.pvalues import pvalue
from ..._inference.sandwich import standard_errors
from ..._inputs.raw_variable import Variable
from ..._models import NullModel
from ..._models.fitting.index_fit import IndexFit
from ..._results.findings import Variance
from ..._statistics.scan import spread
from ..._statistics.scan.bayes_factors import log_total
from ..._statistics.scan.features import INDEX, variable_at
from ..._statistics.scan.scanned_fit import ScannedFit
from ..._types import Array, Indices
from ..tuning import (
    ERROR_RATIO,
    FEW_ROWS_PER_COLUMN,
    LARGEST_CHECKED_SIZE,
    LARGEST_SQUARE,
    VARIANCE_SIGNAL,
)

_DRAWS = 499
_RESAMPLED_ROWS = 1000  # up to here it is quick to draw with the sizes' own skewness
_ROUNDING = 1e-6  # of the means' spread: smaller errors are those of storing numbers
_FEWEST_CHECKED_ROWS = 10  # with fewer, no shape of the spread could be told from chance
_SMALL_GROUP = 6  # rows, below which the residuals of a fixed effect's group are alike in size
_RARE_SHARE = 0.05  # of the rows: a rarer dummy's robust error is too noisy to compare
_MIDDLE_ROWS = (0.05, 0.95)  # the quantiles between which the spread's ratio is measured
# A Poisson size has variance two. A z-score is skewed to the right under that known variance, with
# a term of γ/6 in its Edgeworth expansion, and to the left under the sample's, with −γ/3. So a
# variance that takes a third from the sample has neither, to first order.
_POISSON_VARIANCE, _SHARE_FROM_DATA = 2.0, 1 / 3


def _has_discrete_family(model: NullModel) -> bool:
    """Whether the model's family sets the errors' variance, as a Poisson or a binomial one does."""
    fit = model.index_fit
    is_discrete = (
        isinstance(fit, IndexFit)
        and fit.family is not None
        and fit.family.name in ("Poisson", "Binomial", "NegativeBinomial")
    )
    if model.is_held_out and not model.noise.is_continuous:
        return True
    return is_discrete and model.takes_other_scales


def assumes_unit_dispersion(model: NullModel) -> bool:
    """Whether the fit takes that variance as it is, and estimates no quasi-likelihood scale."""
    return _has_discrete_family(model) and model.covariance.kind != "scaled"


def _variance_function(
    model: NullModel, fit: ScannedFit, rows: Indices
) -> Callable[[Array], Array] | None:
    """The variance that the user's model assumes at the means of `rows`, if it follows them."""
    if (assumed := model.assumed_variance) is not None:
        return lambda mean: np.maximum(assumed(mean, rows), np.finfo(float).tiny ** 0.25)
    family = fit.index_fit.family if isinstance(fit.index_fit, IndexFit) else None
    return None if family is None else family.variance


def _sizes(
    fit: ScannedFit,
    errors: Array,
    rows: Indices,
    variance: Callable[[Array], Array] | None,
    scale: float,
    *,
    is_discrete: bool,
) -> Array:
    """Each row's size, less what its signed error predicts, which fitting would disturb.

    The model's variance is `scale` times its `variance` function.
    """
    if fit.noise.is_continuous and not is_discrete:
        signed = errors[rows]
        sizes = np.abs(signed) - np.sign(signed).mean() * signed
        return np.minimum(sizes, LARGEST_CHECKED_SIZE * sizes.mean()) / (sizes.mean() or 1)
    slope: Array | float = 1.0
    if variance is not None:
        step = 1e-6 * np.minimum(fit.mean, np.abs(1 - fit.mean) + 1e-3)
        slope = (variance(fit.mean + step) - variance(fit.mean)) / np.where(step > 0, step, 1)
    # For a Poisson model this is Cameron and Trivedi's ((y − μ)² − y) / μ, plus one.
    skewness = scale * slope * fit.root_weights / (1 if fit.weights is None else fit.weights)
    return (errors**2 - skewness * errors)[rows]


def _pvalue(
    columns: Array, costs: Array, sizes: Array, units: Indices | None, rng: np.random.Generator
) -> tuple[float, int]:
    """The p-value of a mixture of Bayes factors over shapes × rows, and the strongest shape."""
    if units is not None:
        parts = cluster_sums(columns.T * sizes[:, None], units).T
        multipliers = rng.choice([-1.0, 1.0], (parts.shape[1], _DRAWS))
        scores = np.column_stack([parts.sum(axis=1), parts @ multipliers])
        variances = np.square(parts).sum(axis=1)
    else:
        if len(sizes) <= _RESAMPLED_ROWS:
            resampled = rng.integers(0, len(sizes), (len(sizes), _DRAWS))
            drawn = columns @ (sizes - sizes.mean())[resampled]
        else:  # the scores are then jointly normal
            normals = rng.normal(0, sizes.std(), (len(columns), _DRAWS))
            drawn = root_of(columns @ columns.T) @ normals
        scores = np.column_stack([columns @ sizes, drawn])
        variances = np.square(columns).sum(axis=1) * sizes.var()
    # Up to a constant, a normal prior of variance τ has the log Bayes factor τ/(1 + τ) · t²/2.
    shrinkage = VARIANCE_SIGNAL / (1 + VARIANCE_SIGNAL)
    evidence = shrinkage * scores**2 / (variances[:, None] + 1e-300) / 2 - costs[:, None] / 2
    totals = log_total(evidence)
    return pvalue(totals[0], totals[1:]), int(np.argmax(evidence[:, 0]))


def _excess(sizes: Array, units: Indices | None, *, is_poisson: bool) -> float:
    """A z-score for the sizes' mean being one."""
    parts = sizes - 1 if units is None else np.bincount(units, sizes - 1)
    variance = float(np.var(parts))
    if units is None and is_poisson:
        variance = _POISSON_VARIANCE + (variance - _POISSON_VARIANCE) * _SHARE_FROM_DATA
    elif units is None:
        variance = max(variance, _POISSON_VARIANCE)
    return float(parts.sum() / np.sqrt(variance * len(parts)))


def _spread_ratio(
    fit: ScannedFit, shape: spread.SpreadShape, errors: Array, rows: Indices
) -> float:
    """The largest fitted deviation along the shape over the least, for the middle 90% of rows."""
    model = spread.spread_of(replace(fit, weights=None), errors, rows)
    column = spread.columns_of(fit, [shape], rows)
    model.design = np.vstack([model.design, column - column.mean()])
    model.coefficients = np.append(model.coefficients, 0)
    model.fit()
    low, high = np.quantile(column, _MIDDLE_ROWS)
    width = (high - low) or np.ptp(column)
    return float(np.exp(abs(model.coefficients[1]) * width / spread.power_for(fit)))


def _error_ratio(fit: ScannedFit, errors: Array, *, has_unit_scale: bool) -> float:
    """The ratio of robust to classical standard errors, where they differ most."""
    influence = basis = fit.white_projection.basis
    if fit.index_fit is not None:  # the errors of the user's own coefficients, intercept apart
        design = fit.index_fit.design
        design = design[:, (design != 0).mean(axis=0) > _RARE_SHARE]
        coordinates = basis.T @ (design * fit.feature_scale[:, None])
        lengths = np.linalg.norm(coordinates, axis=0) + 1e-300
        influence = basis @ np.linalg.pinv(coordinates / lengths, 1e-9).T
        influence = influence[:, np.ptp(design, axis=0) > 0]
    influence = influence[:, influence.any(axis=0)]
    deviation = 1 if has_unit_scale else np.mean(errors**2) ** 0.5
    classical = deviation * np.linalg.norm(influence, axis=0)
    ratios = standard_errors(influence * errors[:, None], Dependence()) / classical
    return float(ratios[np.argmax(np.abs(np.log(ratios + 1e-300)))]) if len(ratios) else 1.0


def _remedy(problem: Problem, dispersion: float | None) -> str:
    """The covariance or family to use for standard errors, in the words of the fit's library."""
    model = problem.model
    if ways := problem.dependence.ways:
        return f"clusters by {' and '.join(way.name for way in ways)}"
    traits, option = model.traits, model.traits.robust_option
    if dispersion is None:
        return option
    if traits.scale_option and model.nobs < FEW_ROWS_PER_COLUMN * model.tangent.rank:
        option = traits.scale_option  # with so few rows, HC0 is far too small
    is_overdispersed = traits.is_poisson and model.noise.is_count and dispersion > 1
    return f"{option} or NegativeBinomial" if is_overdispersed else option


def variance_of(
    problem: Problem, fit: ScannedFit, fitted_rows: Indices, level: float
) -> Variance | None:
    """Tests the spread of the errors of `fit`, on `fitted_rows`, against what the model assumes.

    None for a model that says nothing of its errors' variance that could be checked.
    """
    model = problem.model
    is_discrete, has_unit_dispersion = _has_discrete_family(model), assumes_unit_dispersion(model)
    is_unknown_count = model.noise.is_count and model.index_fit is None and not is_discrete
    if model.noise.is_set_by_model or is_unknown_count:
        return None
    variance = _variance_function(model, fit, fitted_rows)
    if variance is not None and model.assumed_variance is not None:
        fit = fit.reweighted(1 / (variance(fit.mean) * fit.root_weights**2))
    errors = fit.white_residuals * np.sqrt(fit.projection.inflation)
    rows = spread.sampled_rows(fit)
    dispersion = None
    if is_discrete or model.noise.is_count:
        pearson = float(fit.white_residuals @ fit.white_residuals)
        dispersion = pearson / (fit.nobs - fit.projection.rank)
    is_exact = np.std(fit.residuals) < _ROUNDING * np.std(fit.mean)
    # The mean of zeros and ones fixes their variance.
    if model.noise.is_binary or len(rows) < _FEWEST_CHECKED_ROWS or is_exact:
        return Variance(False, 1.0, None, 1.0, dispersion, None)
    if fit.weights is not None:
        fit = replace(fit, variables=[*fit.variables, Variable("the weights", np.log(fit.weights))])
    shapes = spread.shapes_of(fit)
    if not shapes:
        return Variance(False, 1.0, None, 1.0, dispersion, None)
    columns = spread.columns_of(fit, shapes, rows)
    costs = np.array([shape.cost for shape in shapes])
    columns -= columns.mean(axis=1, keepdims=True)
    scale = dispersion if is_discrete and dispersion and not has_unit_dispersion else 1.0
    sizes = _sizes(fit, errors, rows, variance, scale, is_discrete=is_discrete)
    units, groups = fit.dependence.units(fit.nobs), fit.projection.groups
    if units is None and groups is not None and groups.count > fit.nobs / _SMALL_GROUP:
        units = groups.codes
    units = None if units is None else np.unique(units[rows], return_inverse=True)[1]
    rng = problem.streams.directions()
    pval, strongest = _pvalue(columns, costs, sizes - sizes.mean(), units, rng)
    position = shapes[strongest].position
    along: str | None = "the fitted mean" if position == INDEX else variable_at(fit, position).name
    ratio = _spread_ratio(fit, shapes[strongest], errors, rows)
    if has_unit_dispersion:
        # Half of the level goes to the dispersion itself, which the fit takes to be one.
        # One huge square would hide overdispersion by its own variance, unless it is capped.
        is_poisson = model.traits.is_poisson
        excess = _excess(sizes, units, is_poisson=is_poisson)
        capped_excess = _excess(np.minimum(sizes, LARGEST_SQUARE), units, is_poisson=is_poisson)
        overall = 2 * float(special.ndtr(-max(abs(excess), capped_excess)))
        along = along if pval <= level / 2 else None
        least = max(min(pval, overall), float(np.finfo(float).tiny))
        pval = least * (2 - least)  # Šidák's 1 − (1 − p)², in a form that does not round to zero
    is_affected = (
        pval <= level
        and model.covariance.kind in ("classical", "scaled")
        and not model.is_held_out
        and abs(np.log(_error_ratio(fit, errors, has_unit_scale=has_unit_dispersion)))
        > np.log(ERROR_RATIO)
    )
    remedy = _remedy(problem, dispersion if has_unit_dispersion else None) if is_affected else None
    return Variance(pval <= level, pval, along, ratio, dispersion, remedy)
