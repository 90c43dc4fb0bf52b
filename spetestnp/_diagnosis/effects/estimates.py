"""A focus variable's coefficients once the controls enter flexibly.

docs/methods.md, "Double selection", has the formulas.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ..._checks import warn
from ..._curves.held_columns import functions_of
from ..._dependence.structure import Dependence
from ..._inference.sandwich import degrees_of_freedom, left_out_errors, standard_errors
from ..._models import NullModel
from ..._models.fitting.index_fit import IndexFit
from ..._models.projections.absorbed import AbsorbedEffects
from ..._models.projections.projection import Projection
from ..._results.findings import Effect
from ..._types import Array
from ..added_terms import Addition, added_columns
from ..samples import Sample
from ..search.selection import SearchSpace
from ..tuning import LITTLE_VARIATION
from .controls import selected_controls
from .cutoffs import Cutoff, cutoffs_of, nearly_cut_by
from .focus import coefficient_names

_LOCAL_METHOD = "a local regression discontinuity estimate, such as rdrobust's"


class FocusEffects(NamedTuple):
    """One focus variable's coefficients and the terms that were added, or why there are none."""

    effects: tuple[Effect, ...]
    additions: tuple[Addition, ...] = ()
    problem: str = ""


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
        if (endogenous := model.endogenous) is not None:
            exogenous = endogenous.instruments[:, ~endogenous.is_excluded]
            regressors = np.hstack([exogenous, endogenous.columns, extra])
            instruments = np.hstack([endogenous.instruments, extra])
            effects = AbsorbedEffects(model.absorbed_levels)
            return cls(regressors, instruments, model.outcome, model.weights, None, effects)
        fit = model.index_fit
        assert isinstance(fit, IndexFit)
        design = np.hstack([fit.design, extra])
        needs_refit = fit.family is not None and extra.size
        refit = fit.refitted(design) if needs_refit else replace(fit, design=design)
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
        """Each error's effect on some coefficients, rows × columns, and the residual maker.

        By Frisch and Waugh the effect is Z(X′Z)⁻¹, where X has the focus columns, and Z is what
        the other regressors leave of their weighted first-stage fit.
        """
        regressors = self.regressors if self.slopes is None else self.regressors * self.slopes
        if self.instruments is None:
            first_stage = regressors
            others = self.off(np.delete(self.regressors, columns, axis=1))
        else:
            first_stage = regressors - self.off(self.instruments).residuals(regressors)
            effects_alone = self.off(np.empty((len(regressors), 0)))
            others = effects_alone.extended(
                np.delete(regressors, columns, axis=1), np.delete(first_stage, columns, axis=1)
            )
        focus, fitted = regressors[:, columns], first_stage[:, columns]
        weighted = fitted if self.precisions is None else fitted * self.precisions[:, None]
        dual = others.transposed.residuals(weighted)
        return dual @ np.linalg.pinv(focus.T @ dual), others.extended(focus, fitted)


def _as_fitted(
    model: NullModel, typed_regression: _Regression, columns: Sequence[int], names: Sequence[str]
) -> tuple[Array, Array]:
    """The coefficients and standard errors that the user's own fit reports."""
    if model.coefficients is None:  # a formula string, fitted here by OLS
        influence = typed_regression.influence(columns)[0]
        variance = model.residuals @ model.residuals / (model.nobs - model.tangent.rank)
        return model.outcome @ influence, np.sqrt(variance * np.square(influence).sum(axis=0))
    estimates, errors = (
        reported.reindex(names) if isinstance(reported, pd.Series) else reported[columns]
        for reported in model.coefficients()
    )
    return np.asarray(estimates), np.asarray(errors)


def _share_left(regression: _Regression, columns: Sequence[int]) -> float:
    """The least share of a focus column's variance that the controls leave.

    It is one over the variance inflation factor.
    """
    focus = regression.regressors[:, columns]
    if regression.slopes is not None:
        focus = focus * regression.slopes
    centred = regression.off(np.ones((len(focus), 1))).residuals(focus)
    root = 1 if regression.precisions is None else np.sqrt(regression.precisions)[:, None]
    total = np.square(centred * root).sum(axis=0)
    variance = np.square(regression.influence(columns)[0] / root).sum(axis=0)
    return float(np.min(np.where(variance > 0, 1 / (variance * total + 1e-300), 0)))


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
    typed_influence, typed_projection = flexible.first(n_typed).influence(columns)
    robust = flexible.outcome @ influence
    rescaled = flexible.outcome @ typed_influence
    residuals = projection.residuals(flexible.outcome)
    # The estimates differ only if the terms bear on both the outcome and the focus.
    bend = typed_influence * (typed_projection.residuals(flexible.outcome) - residuals)[:, None]
    if dependence.filter is not None:  # from here on, the errors are the independent innovations
        white = dependence.filter.applied(projection)
        influence, typed_influence = (
            white.on_innovations(influence),
            white.on_innovations(typed_influence),
        )
        projection, residuals = white.projection, white.residuals(residuals)
    left_out = left_out_errors(projection, residuals, dependence)[:, None]
    robust_errors = standard_errors(influence * left_out, dependence)
    # The geometric mean of a residual and its left-out error has the size of the error, as in HC2.
    restored = np.sign(residuals[:, None]) * np.sqrt(np.abs(left_out * residuals[:, None]))
    noise = np.maximum(
        standard_errors((typed_influence - influence) * restored, dependence),
        standard_errors(bend, dependence),
    )
    ratios = np.divide(
        np.abs(rescaled - robust), noise, np.zeros(len(noise)), where=noise > 1e-9 * robust_errors
    )
    freedom = degrees_of_freedom(dependence, len(residuals), projection.rank)
    margins = special.stdtrit(freedom, 0.975) * robust_errors
    return _Comparison(
        robust, robust_errors, margins, rescaled, 2 * special.stdtr(freedom, -ratios)
    )


def _withheld(name: str, cause: str) -> FocusEffects:
    problem = f"There is no estimate of {name} with flexible controls: {cause}."
    warn(problem)
    return FocusEffects((), problem=problem)


def _typed_regression(model: NullModel) -> _Regression:
    typed_regression = _Regression.of(model, np.empty((model.nobs, 0)))
    assert typed_regression is not None
    return typed_regression


def require_identified(model: NullModel, name: str, columns: Sequence[int]) -> None:
    """Refuses a focus that is a linear function of the other regressors and the effects."""
    typed = _typed_regression(model)
    focus = typed.regressors[:, [j for j in columns if typed.regressors[:, j].any()]]
    others = typed.effects.projection(np.delete(typed.regressors, columns, axis=1), None)
    left = others.residuals(focus) / np.linalg.norm(focus, axis=0)
    if not focus.size or np.linalg.svd(left, compute_uv=False).min() < 1e-9:
        raise ValueError(
            f"focus={name!r} is not identified: it is collinear with the other regressors or the "
            "fixed effects, as in a dummy trap. Drop the redundant term, or name another variable."
        )


def cutoffs_in(model: NullModel, columns: Sequence[int], space: SearchSpace) -> list[Cutoff]:
    """The controls that determine these focus columns, the running variable first."""
    focus = _typed_regression(model).regressors[:, columns]
    return cutoffs_of(focus, space.all_rows.variables.values())


def smooth_controls(model: NullModel, columns: Sequence[int], space: SearchSpace) -> list[str]:
    """The controls that must not jump, since a jump in them is nearly these focus columns."""
    focus = _typed_regression(model).regressors[:, columns]
    controls = [
        variable for name, variable in space.all_rows.variables.items() if name not in space.held
    ]
    running = (cutoff.variable.name for cutoff in cutoffs_of(focus, controls))
    return list(dict.fromkeys([*running, *nearly_cut_by(focus, controls)]))


def _note(name: str, cutoff: Cutoff | None, smooth: Sequence[str], space: SearchSpace) -> str:
    """What the estimate rests on, if that is more than the controls' being the right ones."""
    if cutoff is None and smooth:
        return (
            f"{name} is nearly a step in {' and '.join(smooth)}, so the estimate assumes that the "
            "outcome has no jump of its own there."
        )
    if cutoff is None:
        is_searched = set(space.all_rows.variables) - space.held
        return "" if is_searched else "No control could take another form, so nothing was checked."
    running, shape = cutoff.variable.name, ("line", "quadratic", "cubic")[cutoff.degree - 1]
    return (
        f"{name} switches at {running} = {', '.join(f'{cut:.12g}' for cut in cutoff.cuts)}, so "
        f"only the smoothness of {running} identifies it. The interval is for the jump there, "
        f"with a {shape} on each side. Confirm it with {_LOCAL_METHOD}."
    )


def effects_of(
    name: str,
    columns: Sequence[int],
    sample: Sample,
    space: SearchSpace,
    dependence: Dependence,
    suspected: Dependence | None,
) -> FocusEffects:
    """A focus variable's coefficients on all rows, with controls that are chosen on `sample`.

    The `suspected` dependence changes no estimate. It only says how far to doubt the intervals.
    """
    model, fit = sample.model, sample.model.index_fit
    names, typed_regression = coefficient_names(model), _typed_regression(model)
    columns = [column for column in columns if typed_regression.regressors[:, column].any()]
    labels = [names[column] for column in columns]
    estimates, errors = _as_fitted(model, typed_regression, columns, labels)
    if not np.isfinite(estimates).all():
        raise ValueError(
            f"focus={name!r} was dropped from the fit as collinear. Name another variable."
        )
    cutoff = next(iter(cutoffs_in(model, columns, space)), None)
    if cutoff is not None and (cutoff.variable.origin is not None or not cutoff.degree):
        cause = "has too few values on one side" if not cutoff.degree else "is not a number"
        return _withheld(
            name,
            f"only the smoothness of {cutoff.variable.name} identifies it, and that {cause}. Use "
            f"{_LOCAL_METHOD}",
        )
    sides = () if cutoff is None else cutoff.terms(space.design.has_constant)
    smooth, derived = smooth_controls(model, columns, space), []
    if cutoff is not None:
        # Any other form of the running variable would depend on its direction, and could mimic the
        # jump. So could a form of what was computed from it, such as the time since an event.
        others = {name: variable.values for name, variable in space.all_rows.variables.items()}
        derived = functions_of(cutoff.variable, others)
    searchable = space._replace(held=space.held | set(derived))
    additions = selected_controls(sample, searchable, columns, sides)
    flexible = _Regression.of(model, added_columns(additions, space.all_rows))
    if flexible is None:
        return _withheld(name, "the model with them does not converge. Try a linear model")
    share = _share_left(flexible, columns)
    if share < 1e-7:
        return _withheld(
            name,
            "it is a function of them, so only their typed form identifies it. Find variation in "
            "it that they do not explain, such as an instrument",
        )
    has_little_variation = share < LITTLE_VARIATION and not (model.endogenous or cutoff)
    if has_little_variation:
        warn(
            f"The controls explain {1 - share:.1%} of {name}, so its coefficient rests on very "
            "little variation and on their exact form. Read the estimate with flexible "
            "controls with care."
        )
    comparison = _compared(flexible, len(names), columns, dependence)
    if_dependent = (
        comparison if suspected is None else _compared(flexible, len(names), columns, suspected)
    )
    is_logit = isinstance(fit, IndexFit) and fit.family is not None and fit.family.is_logit
    effects = (
        Effect(
            variable=name,
            name=label,
            estimate=float(estimates[j]),
            se=float(errors[j]),
            robust=float(comparison.robust[j]),
            robust_se=float(comparison.robust_errors[j]),
            low=float(comparison.robust[j] - comparison.margins[j]),
            high=float(comparison.robust[j] + comparison.margins[j]),
            pval=float(comparison.pvalues[j]),
            terms=(),
            rescaled=float(comparison.rescaled[j]) if is_logit else None,
            has_little_variation=has_little_variation,
            note=_note(name, cutoff, smooth, space),
            widening=float(if_dependent.margins[j] / (comparison.margins[j] + 1e-300)),
        )
        for j, label in enumerate(labels)
    )
    return FocusEffects(tuple(effects), additions)
