"""A row for each variable: its p-values, the size of its departure, and a bound on that."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy import special

from ..._engine.running import budget
from ..._engine.whitening import root_of, whitening
from ..._inference.sandwich import covariance, degrees_of_freedom, error_parts
from ..._inputs.raw_variable import Variable, natural_spline
from ..._results.findings import VariableRow
from ..._statistics.scan.evidence import unfiltered_fit
from ..._statistics.scan.scanned_fit import ScannedFit
from ..._types import Array

_KNOTS = np.linspace(0.025, 0.975, 7)  # Harrell's (2015) quantiles
_MOST_DUMMIES = 256
_TAIL = 0.05
_ROUNDING = 1e-13  # of a feature's squared length, below which the model already has it
_BATCH_ELEMENTS = 2**22


def smooth_columns(variable: Variable, fit: ScannedFit) -> Array:
    """The smooth functions of a variable: a natural spline, or a mean for each level."""
    extra = [np.ones(len(variable.values))]
    if variable.missing is not None:
        extra.append(variable.missing.astype(float))
    if variable.labels is not None:
        return np.vstack([*extra, variable.dummies(_MOST_DUMMIES)]).T
    values = variable.standardised()
    shares = _KNOTS
    if fit.dependence.is_pooled:  # half of the residual degrees of freedom must measure the noise
        n_knots = 2 + (fit.nobs - fit.projection.rank) // 2
        shares = np.linspace(_KNOTS[0], _KNOTS[-1], min(n_knots, len(_KNOTS)))
    knots = np.unique(np.quantile(np.sort(values), shares))
    if len(knots) < len(shares):  # many rows share a value
        knots = np.unique(np.quantile(np.unique(values), shares, method="nearest"))
    return np.vstack([*extra, values, natural_spline(values, tuple(knots)).T]).T


def _influence(fit: ScannedFit, features: Array, projected: Array) -> Array:
    """Each error's effect on a departure's coordinates, whose length is its root mean square.

    `projected` is what the model leaves of the `features`.
    """
    root = fit.root_weights[:, None]
    white, white_projected = features * root, projected * root
    lengths = np.sqrt(np.einsum("ij,ij->j", white, white)) + 1e-150
    gram = white_projected.T @ white_projected / np.outer(lengths, lengths)
    rotation = whitening(gram, _ROUNDING)[0] / lengths[:, None]
    if fit.projection.basis is fit.projection.dual:  # the columns are then orthonormal already
        return white_projected @ (rotation / np.sqrt(fit.nobs))
    projected = projected @ rotation
    dual = projected * root**2
    if not fit.projection.is_orthogonal:
        dual = fit.projection.transposed.residuals(features * root**2) @ rotation
        dual = dual @ np.linalg.pinv(projected.T @ dual)
    projected, weights = fit.in_predictions(projected, fit.weights)
    weights = np.ones(fit.nobs) if weights is None else weights
    return dual @ root_of(projected.T @ (projected * weights[:, None]) / weights.sum())


def upper_limit(length: float, matrix: Array, freedom: float) -> float:
    """The largest true length at which an estimate this short has a chance of 5%.

    The departure is taken to lie where the estimate's covariance `matrix` is largest.
    """
    quantile = -special.stdtrit(max(freedom, 1), _TAIL)
    largest = np.linalg.eigvalsh(matrix)[-1] + 1e-300
    # The squared length over this error's square is taken as a noncentral χ², whose degrees give it
    # the right mean. The error is widened by Student's quantile over the normal one.
    error = np.sqrt(largest) * quantile / -special.ndtri(_TAIL)
    square, degrees = (length / error) ** 2, max(np.trace(matrix) / largest, 1)
    least = quantile * np.sqrt(largest)
    if square > 1e4:  # the law is then normal
        return float(length + least)
    if special.chdtr(degrees, square) <= _TAIL:
        return float(least)
    return float(max(least, error * np.sqrt(special.chndtrinc(square, degrees, _TAIL))))


def _split_like(blocks: Sequence[Array], columns: Array) -> list[Array]:
    return np.hsplit(columns, np.cumsum([block.shape[1] for block in blocks])[:-1])


def _departures(fit: ScannedFit, blocks: Sequence[Array]) -> Iterator[tuple[Array, Array, float]]:
    """For each block of columns, the departure along it as coordinates.

    With those come each row's part in their error, and that error's degrees of freedom.
    """
    freedom = degrees_of_freedom(fit.dependence, fit.nobs, fit.projection.rank)
    # One projection of all the columns is faster than one for each variable.
    features = np.vstack([block.T for block in blocks]).T * fit.slopes[:, :1]
    projected = np.asfortranarray(fit.projection.residuals(features))
    pairs = zip(_split_like(blocks, features), _split_like(blocks, projected), strict=True)
    influences = [_influence(fit, *pair) for pair in pairs]
    if fit.index_fit is not None and not fit.has_row_scores:
        for block, influence in zip(blocks, influences, strict=True):
            parts = fit.index_fit.parts_in(influence, block)
            assert parts is not None
            yield parts.sum(axis=0), parts, freedom
        return
    if fit.dependence.is_pooled:  # the noise is what each departure leaves, if it leaves any
        for block, influence in zip(blocks, influences, strict=True):
            left = fit.stepped(block) if influence.shape[1] < freedom else fit
            parts = error_parts(influence, left.projection, left.residuals, fit.dependence)
            yield fit.residuals @ influence, parts, fit.nobs - left.projection.rank
        return
    all_parts = error_parts(np.hstack(influences), fit.projection, fit.residuals, fit.dependence)
    for influence, parts in zip(influences, _split_like(influences, all_parts), strict=True):
        yield fit.residuals @ influence, parts, freedom


def sizes_and_bounds(fit: ScannedFit, blocks: Sequence[Array]) -> list[tuple[float, float]]:
    """The root mean square of the departure along each block of columns, and its 95% limit."""
    # Clusters are valid without a filter, and then no figure rests on the filter's being right.
    fit, pairs = unfiltered_fit(fit) or fit, []
    for estimate, parts, freedom in _departures(fit, blocks):
        matrix, length = covariance(parts, fit.dependence), float(np.linalg.norm(estimate))
        size = float(np.sqrt(max(length**2 - np.trace(matrix), 0)))  # less the noise's part
        pairs.append((size, upper_limit(length, matrix, freedom) if len(matrix) else 0.0))
    return pairs


def _along_each(fit: ScannedFit, places: Sequence[int]) -> Iterator[tuple[float, float]]:
    for batch in budget.slices(len(places), _BATCH_ELEMENTS / fit.nobs / len(_KNOTS)):
        blocks = [smooth_columns(fit.variables[place], fit) for place in places[batch]]
        yield from sizes_and_bounds(fit, blocks)


def variable_rows(
    fits: Sequence[ScannedFit], pvalues: dict[int, tuple[float, float]], forms: Mapping[str, str]
) -> tuple[VariableRow, ...]:
    """The rows of `Diagnosis.table`.

    `pvalues` has each variable along which the model could be wrong, by its position. `forms` has
    the words for each variable that the recommended model changes.
    """
    by_fit = [list(_along_each(fit, list(pvalues))) for fit in fits]
    sizes = dict(zip(pvalues, np.max(by_fit, axis=0).tolist() if pvalues else (), strict=True))
    rows = []
    for place, variable in enumerate(fits[0].variables):
        pval, adjusted = pvalues.get(place, (1.0, 1.0))
        size, bound = sizes.get(place, (0.0, 0.0))
        form = forms.get(variable.name, "as typed")
        rows.append(VariableRow(variable.name, pval, adjusted, size, bound, form))
    return tuple(rows)


def outcome_spread(fit: ScannedFit, *, is_in_own_units: bool) -> tuple[str, float]:
    """The standard deviation that a bound is set beside, and whose it is."""
    if not fit.has_level:  # that of the log cumulative hazard at which an event comes
        return "log hazard's", float(np.pi / np.sqrt(6))
    outcome = fit.residuals + fit.mean if is_in_own_units else fit.residuals
    spread = float(np.sqrt(np.cov(outcome, aweights=fit.weights, ddof=0)))
    return "outcome's" if is_in_own_units else "residuals'", spread
