"""A focus variable's coefficients once the controls enter flexibly, by double selection.

Terms are kept if they predict the focus or the outcome (Belloni, Chernozhukov and Hansen, 2014).
docs/methods.md, "Double selection", has the formulas.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from .._checks import warn
from .._engine.codes import sums_by
from .._inference.dependence.structure import Dependence
from .._inference.leverage import prediction_errors
from .._models import NullModel
from .._models.estimators.index_fit import IndexFit
from .._models.projections.absorbed import AbsorbedEffects
from .._models.projections.projection import Projection
from .._results.findings import Effect
from .._types import Array, Indices
from .advice.gram import Gram
from .advice.search import TYPED, ScoredModel, Search
from .advice.search_space import CheckedTerms, SearchSpace
from .advice.terms import Term
from .focus import coefficient_names
from .samples import TermInputs

# Times the usual costs. A term that predicts the focus can do more harm by its absence.
_FOR_FOCUS, _FOR_OUTCOME = 0.8, 1.1
_FOR_SURFACE = 1.5  # the χ² that each of a surface's columns must gain on average
_MOST_TARGETS = 12
_LITTLE_VARIATION = 0.03  # the share of the focus variable that the controls leave


@dataclass(frozen=True)
class _Regression:
    """A linear, instrumented or linearised model, on all rows."""

    regressors: Array
    instruments: Array | None
    outcome: Array  # the working one, for a GLM
    precisions: Array | None
    slopes: Array | None
    effects: AbsorbedEffects

    @classmethod
    def of(cls, model: NullModel, extra: Array) -> "_Regression | None":
        """The user's model with the extra columns, rows × columns. None if its refit fails."""
        if model.endogenous is not None:
            own = model.endogenous
            regressors = np.hstack([own.instruments[:, ~own.is_excluded], own.columns, extra])
            effects = AbsorbedEffects(model.absorbed_levels)
            return cls(
                regressors,
                np.hstack([own.instruments, extra]),
                model.outcome,
                model.weights,
                None,
                effects,
            )
        assert isinstance(model.index_fit, IndexFit)
        fit = model.index_fit
        design = np.hstack([fit.design, extra])
        refit = (
            replace(fit, design=design)
            if fit.family is None or not extra.size
            else fit.refitted(design)
        )
        if refit is None:
            return None
        return cls(design, None, refit.working_outcome, refit.precisions, refit.slopes, fit.effects)

    def off(self, columns: Array) -> Projection:
        return self.effects.off_index(columns, self.precisions, self.slopes)

    def first(self, count: int, n_extra: int) -> "_Regression":
        """The regression without its last columns, at the same weights."""
        instruments = self.instruments
        if instruments is not None:
            instruments = instruments[:, : instruments.shape[1] - n_extra]
        return replace(self, regressors=self.regressors[:, :count], instruments=instruments)

    def influence(self, columns: Sequence[int]) -> tuple[Array, Projection]:
        """Each error's effect on some coefficients, rows × columns, and the residual maker."""
        regressors = self.regressors if self.slopes is None else self.regressors * self.slopes
        own, fitted = regressors[:, columns], regressors
        if self.instruments is None:
            others = self.off(np.delete(self.regressors, columns, axis=1))
        else:
            fitted = regressors - self.off(self.instruments).residuals(regressors)
            rest = (np.delete(one, columns, axis=1) for one in (regressors, fitted))
            others = self.off(regressors[:, :0]).extended(*rest)
        weighted = fitted[:, columns] * (1 if self.precisions is None else self.precisions[:, None])
        dual = others.transposed.residuals(weighted)
        return dual @ np.linalg.pinv(own.T @ dual), others.extended(own, fitted[:, columns])


def _standard_errors(parts: Array, dependence: Dependence) -> Array:
    """The standard error of each column's sum, for rows × coefficients that are dependent."""
    ones = np.ones(len(parts))

    def clustered(codes: Indices | None) -> Array:
        return np.square(parts if codes is None else sums_by(codes, ones) @ parts).sum(axis=0)

    if dependence.is_two_way:
        first, second = (clustered(way.codes) for way in dependence.ways)
        return np.sqrt(
            np.max([first + second - clustered(dependence.clusters), first, second], axis=0)
        )
    if not dependence.lags:
        return np.sqrt(clustered(dependence.clusters))
    width = dependence.lags + 1
    by_period = sums_by(dependence.periods(len(parts)), ones) @ parts
    # Moving sums give Bartlett's weights.
    sums = np.cumsum(np.pad(by_period, ((width, width - 1), (0, 0))), axis=0)
    return np.sqrt(np.square(sums[width:] - sums[:-width]).sum(axis=0) / width)


def _degrees_of_freedom(dependence: Dependence, nobs: int, rank: int) -> float:
    if dependence.lags:
        return 1.5 * (dependence.periods(nobs).max() + 1) / (dependence.lags + 1)
    return min([nobs - rank, *(way.count - 1 for way in dependence.ways)])


def _left_out_errors(projection: Projection, residuals: Array, dependence: Dependence) -> Array:
    """The residuals of HC3 or the cluster jackknife. A fixed effect's leverage counts once."""
    is_one_way = len(dependence.ways) == 1 and dependence.ways[0].count <= 5000
    errors = prediction_errors(projection, residuals, dependence.clusters if is_one_way else None)
    groups = projection.groups
    if groups is None or is_one_way:
        return errors
    return errors * np.sqrt((1 - groups.basis * groups.dual).clip(0))


def _with_surfaces(search: Search, found: ScoredModel, nobs: int) -> list[Term]:
    """The model's terms, and a surface for each interaction that low powers fit badly."""
    terms = search.terms_of(found.changes)
    pairs = {tuple(sorted(one.variables)) for one in found.changes.products}
    for pair in sorted(one for one in pairs if len(one) == 2):
        surface = [one for one in search.catalogue.surface(pair) if one not in search.banned]
        squares, ranks = search.gram.fits(search.target, terms, [(), surface])
        gain = (search.gram.freedom - ranks[1]) * (squares[0] / squares[1] - 1)
        if surface and 10 * ranks[1] < nobs and gain > _FOR_SURFACE * (ranks[1] - ranks[0]):
            terms += [one for one in surface if one not in terms]
    return terms


def _selected_controls(
    space: SearchSpace,
    gram: Gram,
    held: Sequence[Term],
    targets: Sequence[tuple[object, Sequence[Term]]],
) -> list[Term]:
    """Selects forms of the controls for each target in turn. The last one is the outcome.

    Each target comes with terms that are held fixed in its own search.
    """
    chosen, fit = list[Term](), space.sample.fit
    for position, (target, beside) in enumerate(targets):
        core = [*held, *beside, *chosen]
        is_outcome = position == len(targets) - 1
        search = Search(
            space.catalogue,
            gram,
            target,
            core,
            keeps_typed=True,
            frozen=space.frozen,
            banned=space.banned,
            dispersion=space.dispersion if is_outcome else None,
        )
        strictness = _FOR_OUTCOME if is_outcome else _FOR_FOCUS
        if not fit.dependence.is_independent:
            strictness *= (
                gram.variance_ratio(target, search.terms_of(TYPED), fit.dependence.units(fit.nobs))
                ** 0.5
            )
        found = search.best(strictness)
        if not position and found.changes == TYPED:
            # The two estimates are always compared along the likeliest bend.
            found = next(iter(search.single_moves(0)), found)
        chosen += [
            one
            for one in _with_surfaces(search, found, fit.nobs)
            if one not in search.terms_of(TYPED)
        ]
    return chosen


def _control_terms(space: SearchSpace, name: str, focus: dict[str, list[int]]) -> CheckedTerms:
    """The terms that double selection adds for one focus variable."""
    model, sample = space.model, space.sample
    targets = list[tuple[object, Sequence[Term]]]()
    typed = [term for form in space.catalogue.typed.values() for term in form.terms]
    if model.endogenous is None:
        gram, slopes = space.gram, sample.fit.slopes
        own = next(one for one in space.core if one.text == f"focus {name}")
        held = [*typed, *(one for one in space.core if one != own)]
        for column in focus[name][:_MOST_TARGETS]:
            gram.add_target(column, sample.design[:, column] * slopes[:, 0])
            targets.append((column, ()))
        targets.append(("y", [own]))
    else:
        iv, rows = model.endogenous, sample.rows
        regressors = np.hstack([iv.instruments[:, ~iv.is_excluded], iv.columns])[rows]
        controls = np.delete(regressors, [*focus[name], *range(-len(iv.names), 0)], axis=1)
        weights = None if model.weights is None else model.weights[rows]
        gram = Gram(
            sample.columns,
            AbsorbedEffects(model.absorbed_levels).at(rows).projection(controls, weights),
            None,
        )
        held = []
        predicted = np.hstack(
            [iv.instruments[:, iv.is_excluded][rows], regressors[:, focus[name]]]
        )[:, :_MOST_TARGETS]
        for key, values in enumerate(predicted.T):
            gram.add_target(key, values)
            targets.append((key, ()))
        gram.add_target("y", model.residuals[rows])
        targets.append(("y", ()))
    for _ in range(4):
        written = space.added(_selected_controls(space, gram, held, targets), gram, held)
        if written is not None:
            return written
    return CheckedTerms([], [])


def _as_fitted(
    model: NullModel, typed: _Regression, columns: Sequence[int], names: Sequence[str]
) -> tuple[Array, Array]:
    """The coefficients and standard errors that the user's own fit reports."""
    if model.coefficients is None:  # a formula string, fitted here by OLS
        influence = typed.influence(columns)[0]
        variance = model.residuals @ model.residuals / (model.nobs - model.tangent.rank)
        return model.outcome @ influence, np.sqrt(variance * np.square(influence).sum(axis=0))
    estimates, errors = (
        one.reindex(names) if isinstance(one, pd.Series) else one[columns]
        for one in model.coefficients()
    )
    return np.asarray(estimates), np.asarray(errors)


def _share_left(regression: _Regression, influence: Array, columns: Sequence[int]) -> float:
    """The least share of a focus column's variance that the controls leave."""
    own = regression.regressors[:, columns]
    within = regression.off(np.ones((len(own), 1))).residuals(
        own if regression.slopes is None else own * regression.slopes
    )
    root = 1 if regression.precisions is None else np.sqrt(regression.precisions)[:, None]
    total = np.square(within * root).sum(axis=0)
    spread = np.square(influence / root).sum(axis=0)
    return float(np.min(np.where(spread > 0, 1 / (spread * total + 1e-300), 0)))


def effects_of(
    space: SearchSpace, focus: dict[str, list[int]], source: TermInputs, dependence: Dependence
) -> Iterator[Effect]:
    """Each focus coefficient, as fitted and with flexible controls.

    `source` has all the model's rows.
    """
    model = space.model
    names = coefficient_names(model)
    typed = _Regression.of(model, source.design[:, :0])
    assert typed is not None
    for name, columns in focus.items():
        written = _control_terms(space, name, focus)
        columns = [one for one in columns if typed.regressors[:, one].any()]
        labels, share = [names[one] for one in columns], 1.0
        while True:
            extra = written.columns(source)
            flexible = _Regression.of(model, extra)
            if flexible is not None:
                influence, projection = flexible.influence(columns)
                left = _share_left(flexible, influence, columns)
                share = min(share, left)
                if left > 1e-7 or not written.terms:
                    break
            # A term that is the focus itself, or that the refit fails with, has to go.
            written = CheckedTerms(written.terms[:-1], written.texts[:-1])
        assert flexible is not None
        estimates, errors = _as_fitted(model, typed, columns, labels)
        if not np.isfinite(estimates).all():
            raise ValueError(
                f"focus={name!r} was dropped from the fit as collinear. Name another variable."
            )
        short, short_projection = flexible.first(len(names), extra.shape[1]).influence(columns)
        robust = flexible.outcome @ influence
        rescaled = flexible.outcome @ short
        residuals = projection.residuals(flexible.outcome)
        left_out = _left_out_errors(projection, residuals, dependence)[:, None]
        robust_errors = _standard_errors(influence * left_out, dependence)
        # The estimates differ only if the terms bear on both the outcome and the focus.
        bend = (short_projection.residuals(flexible.outcome) - residuals)[:, None]
        restored = np.sign(residuals[:, None]) * np.sqrt(np.abs(left_out * residuals[:, None]))
        noise = np.maximum(
            _standard_errors((short - influence) * restored, dependence),
            _standard_errors(short * bend, dependence),
        )
        freedom = _degrees_of_freedom(dependence, model.nobs, projection.rank)
        ratios = np.divide(
            np.abs(rescaled - robust),
            noise,
            out=np.zeros(len(noise)),
            where=noise > 1e-9 * robust_errors,
        )
        pvalues = 2 * special.stdtr(freedom, -ratios)
        margins = special.stdtrit(freedom, 0.975) * robust_errors
        is_thin = share < _LITTLE_VARIATION and model.endogenous is None
        if is_thin:
            warn(
                f"The controls explain {1 - share:.1%} of {name}, so its coefficient rests on very "
                "little variation and on their exact form. Read `robust` with care."
            )
        fit = model.index_fit
        is_logit = isinstance(fit, IndexFit) and fit.family is not None and fit.family.is_logit
        for j, label in enumerate(labels):
            numbers = (
                estimates[j],
                errors[j],
                robust[j],
                robust_errors[j],
                robust[j] - margins[j],
                robust[j] + margins[j],
                pvalues[j],
            )
            estimate, se, value, value_se, low, high, pval = map(float, numbers)
            yield Effect(
                name,
                label,
                estimate,
                se,
                value,
                value_se,
                low,
                high,
                pval,
                tuple(written.texts),
                float(rescaled[j]) if is_logit else None,
                is_thin,
            )
