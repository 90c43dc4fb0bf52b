"""A focus variable's coefficients once the controls enter flexibly, by double selection.

Terms are kept if they predict the focus or the outcome (Belloni, Chernozhukov and Hansen, 2014).
docs/methods.md, "Double selection", has the formulas.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from .._checks import warn
from .._inference.dependence.structure import Dependence
from .._models import NullModel
from .._models.estimators.index_fit import IndexFit
from .._models.projections.absorbed import AbsorbedEffects
from .._models.projections.projection import Projection
from .._results.findings import Effect
from .._types import Array
from .advice.gram import Gram
from .advice.search import TYPED, ScoredModel, Search
from .advice.search_space import CheckedTerms, SearchSpace
from .advice.terms import Term
from .focus import coefficient_names
from .samples import TermInputs
from .standard_errors import degrees_of_freedom, left_out_errors, standard_errors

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

    def first(self, count: int) -> "_Regression":
        """The regression on its first `count` regressors alone, at the same weights."""
        instruments, n_extra = self.instruments, self.regressors.shape[1] - count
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


def _usable_terms(
    model: NullModel, terms: CheckedTerms, source: TermInputs, columns: Sequence[int]
) -> tuple[CheckedTerms, _Regression, float]:
    """The selected terms that the refit can take, that refit, and the least `_share_left`."""
    share = 1.0
    while True:
        flexible = _Regression.of(model, terms.columns(source))
        if flexible is not None:
            left = _share_left(flexible, flexible.influence(columns)[0], columns)
            share = min(share, left)
            if left > 1e-7 or not terms.terms:
                return terms, flexible, share
        # A term that is the focus itself, or that the refit fails with, has to go.
        terms = CheckedTerms(terms.terms[:-1], terms.texts[:-1])


class _Comparison(NamedTuple):
    """The focus coefficients with flexible controls, beside the typed model's. One value each."""

    robust: Array
    robust_errors: Array
    margins: Array  # half the width of the 95% interval
    rescaled: Array  # the typed model's coefficients, at the flexible model's weights
    pvalues: Array  # of the difference between `robust` and `rescaled`


def _compared(
    flexible: _Regression, n_typed: int, columns: Sequence[int], dependence: Dependence
) -> _Comparison:
    """Compares some coefficients with those of the regression on the first `n_typed` columns."""
    influence, projection = flexible.influence(columns)
    short, short_projection = flexible.first(n_typed).influence(columns)
    robust = flexible.outcome @ influence
    rescaled = flexible.outcome @ short
    residuals = projection.residuals(flexible.outcome)
    left_out = left_out_errors(projection, residuals, dependence)[:, None]
    robust_errors = standard_errors(influence * left_out, dependence)
    # The estimates differ only if the terms bear on both the outcome and the focus.
    bend = (short_projection.residuals(flexible.outcome) - residuals)[:, None]
    restored = np.sign(residuals[:, None]) * np.sqrt(np.abs(left_out * residuals[:, None]))
    noise = np.maximum(
        standard_errors((short - influence) * restored, dependence),
        standard_errors(short * bend, dependence),
    )
    ratios = np.divide(
        np.abs(rescaled - robust), noise, np.zeros(len(noise)), where=noise > 1e-9 * robust_errors
    )
    freedom = degrees_of_freedom(dependence, len(residuals), projection.rank)
    margins = special.stdtrit(freedom, 0.975) * robust_errors
    return _Comparison(
        robust, robust_errors, margins, rescaled, 2 * special.stdtr(freedom, -ratios)
    )


def effects_of(
    space: SearchSpace, focus: dict[str, list[int]], source: TermInputs, dependence: Dependence
) -> Iterator[Effect]:
    """Each focus coefficient, as fitted and with flexible controls.

    `source` has all the model's rows.
    """
    model, fit = space.model, space.model.index_fit
    names = coefficient_names(model)
    typed = _Regression.of(model, source.design[:, :0])
    assert typed is not None
    is_logit = isinstance(fit, IndexFit) and fit.family is not None and fit.family.is_logit
    for name, columns in focus.items():
        columns = [one for one in columns if typed.regressors[:, one].any()]
        labels = [names[one] for one in columns]
        estimates, errors = _as_fitted(model, typed, columns, labels)
        if not np.isfinite(estimates).all():
            raise ValueError(
                f"focus={name!r} was dropped from the fit as collinear. Name another variable."
            )
        selected = _control_terms(space, name, focus)
        terms, flexible, share = _usable_terms(model, selected, source, columns)
        found = _compared(flexible, len(names), columns, dependence)
        has_little_variation = share < _LITTLE_VARIATION and model.endogenous is None
        if has_little_variation:
            warn(
                f"The controls explain {1 - share:.1%} of {name}, so its coefficient rests on very "
                "little variation and on their exact form. Read the estimate with flexible "
                "controls with care."
            )
        for j, label in enumerate(labels):
            yield Effect(
                variable=name,
                name=label,
                estimate=float(estimates[j]),
                se=float(errors[j]),
                robust=float(found.robust[j]),
                robust_se=float(found.robust_errors[j]),
                low=float(found.robust[j] - found.margins[j]),
                high=float(found.robust[j] + found.margins[j]),
                pval=float(found.pvalues[j]),
                terms=tuple(terms.texts),
                rescaled=float(found.rescaled[j]) if is_logit else None,
                has_little_variation=has_little_variation,
            )
