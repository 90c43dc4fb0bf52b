"""What a test needs to know about a fit, whatever made it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Protocol

import numpy as np
import pandas as pd

from .._inputs.clusters import Grouping
from .._inputs.engines import FormulaEngine
from .._inputs.mixed import varying
from .._inputs.regressors import varies
from .._inputs.rows import Rows
from .._inputs.terms import MOST_PLAIN_LEVELS, Terms
from .._inputs.variables import Conditioning, NamedColumns, as_matrix
from .._types import Array, Indices, Mask
from .covariance import Covariance
from .fitting.index_fit import IndexFit
from .fitting.refittable import Refittable
from .noise import CONTINUOUS, Noise
from .projections.absorbed import AbsorbedEffects
from .projections.projection import Projection
from .traits import Traits


class Estimator(Protocol):
    """Estimates the model again, on the fitted values plus new errors."""

    @property
    def refits(self) -> bool:
        """Whether each draw runs an optimiser in Python."""

    @property
    def seconds_per_draw(self) -> float: ...

    def residuals(self, errors: Array) -> Array:
        """A column of residuals for each column of errors, all NaN where a refit failed."""


@dataclass(frozen=True, kw_only=True)
class Observed:
    """The data of a fit, on the rows that are tested."""

    outcome_name: str
    outcome: Array
    regressors: Array  # the default conditioning variables, constants included
    regressor_names: tuple[str, ...]
    rows: Rows
    outcome_columns: tuple[
        str, ...
    ] = ()  # if it was given as several, such as successes and failures
    formula: str = ""  # as its own library reads it, if terms can be added to it
    absorbs: bool = False  # whether that formula has fixed effects after a bar
    terms: Terms | None = None
    absorbed: tuple[str, ...] = ()  # the names of fixed effects that have no columns
    effects: tuple[str, ...] = ()  # and of those that do
    effect_columns: Mask | None = None  # where those are among the regressors
    variables: Callable[[Rows, bool], Conditioning[NamedColumns]] | None = None  # the raw ones
    absorbed_levels: tuple[Grouping, ...] = ()  # each absorbed effect, however few its levels
    groups: Any = None  # one-way clusters: those of the fit's covariance, or a panel's entities
    group_name: str = ""
    period_name: str = ""  # of a panel whose library knows its periods
    lags: int | None = None  # the bandwidth of a HAC covariance in the order of the rows
    covariance: Covariance = Covariance()  # noqa: RUF009 (it is frozen)
    engine: FormulaEngine | None = None  # that read its formula, or names its columns as one would
    coefficients: Callable[[], tuple[Any, Any]] | None = None  # the estimates and their errors
    missing: Mapping[str, Mask] | None = None  # where variables had gaps that were filled
    offset: Array | None = None  # of the index, with the log of any exposure

    @property
    def nobs(self) -> int:
        return len(self.outcome)

    @property
    def observed(self) -> dict[str, Any]:
        """These fields, to begin a NullModel with."""
        return {member.name: getattr(self, member.name) for member in fields(Observed)}

    def with_terms(self, terms: Terms) -> "Observed":
        """A copy that knows its formula's terms, and so its raw variables and fixed effects."""
        effects, columns = terms.fixed_effects()
        return replace(
            self,
            formula=terms.text,
            terms=terms,
            effects=effects,
            effect_columns=columns,
            variables=lambda rows, without: terms.variables(rows, without_effects=without),
        )

    def with_covariance(self, covariance: Covariance) -> "Observed":
        if covariance.kind == "cluster":
            ((name, labels),) = covariance.clusters
            return replace(self, covariance=covariance, groups=labels, group_name=name)
        lags = self.lags if covariance.is_multiway else covariance.lags
        return replace(self, covariance=covariance, lags=lags)

    def with_absorbed(self, effects: AbsorbedEffects) -> "Observed":
        """A copy with absorbed effects. One of few levels also becomes a conditioning variable."""
        few = [
            (grouping.name, pd.Series(pd.Categorical.from_codes(grouping.codes, grouping.labels)))
            for grouping in effects.groupings
            if grouping.count <= MOST_PLAIN_LEVELS
        ]
        many = tuple(
            grouping.name for grouping in effects.groupings if grouping.count > MOST_PLAIN_LEVELS
        )
        observed = self.with_regressors(few) if few else self
        return replace(observed, absorbed=many, absorbed_levels=effects.groupings)

    def with_regressors(self, named: NamedColumns) -> "Observed":
        """A copy that also conditions on the variables of the model's other parts."""
        matrix, names = as_matrix(named, self.nobs)
        seen = {column.tobytes() for column in self.regressors.T}
        new = [
            j
            for j, column in enumerate(matrix.T)
            if np.ptp(column) and column.tobytes() not in seen
        ]

        def variables(rows: Rows, without_effects: bool) -> Conditioning[NamedColumns]:
            own = self.default_variables(without_effects=without_effects, rows=rows)
            known = [series.to_numpy() for _, series in own.kept] + list(self.regressors.T)
            further = [
                (name, series)
                for name, series in named
                if name not in dict(own.kept)
                and not any(np.array_equal(series, column) for column in known)
            ]
            return Conditioning(own.kept + further, own.left_out)

        effects = self.effect_columns
        return replace(
            self,
            regressors=np.hstack([self.regressors, matrix[:, new]]),
            regressor_names=self.regressor_names + tuple(names[j] for j in new),
            effect_columns=None
            if effects is None
            else np.append(effects, [False] * len(new)).astype(bool),
            variables=variables,
        )

    def default_columns(
        self, *, without_effects: bool
    ) -> Conditioning[tuple[Array, tuple[str, ...]]]:
        """The design's columns that the kernel tests condition on, unless `x` is given."""
        matrix, names, effects = self.regressors, self.regressor_names, self.effect_columns
        if effects is None:
            return Conditioning((matrix, names), self.absorbed)
        if without_effects and effects.any() and varies(matrix[:, ~effects]).any():
            kept = tuple(name for name, out in zip(names, effects, strict=True) if not out)
            return Conditioning((matrix[:, ~effects], kept), self.effects + self.absorbed)
        return Conditioning((matrix, names), self.absorbed)

    def default_variables(
        self, *, without_effects: bool, rows: Rows | None = None
    ) -> Conditioning[NamedColumns]:
        """The raw variables that the scan and hlr condition on, unless `x` is given."""
        if self.variables is None:
            columns = self.default_columns(without_effects=without_effects)
            matrix, names = columns.kept
            named = list(zip(names, map(pd.Series, matrix.T), strict=True))
            return Conditioning(varying(named), columns.left_out)
        found = self.variables(rows or self.rows, without_effects)
        named = varying(found.kept)
        if not named and without_effects:
            return self.default_variables(without_effects=False, rows=rows)
        return Conditioning(named, tuple(dict.fromkeys(found.left_out + self.absorbed)))


@dataclass(frozen=True)
class Endogenous:
    """The endogenous regressors and the instruments of two-stage least squares.

    The `regressors` of its null model are the instruments, since the test conditions on those.
    """

    names: tuple[str, ...]
    columns: Array  # rows × endogenous regressors
    instruments: Array  # rows × instruments, the exogenous regressors among them
    is_excluded: Mask  # by instrument


@dataclass(frozen=True, kw_only=True)
class NullModel(Observed):
    """The model under test: its data, its residuals, and the means to estimate it again."""

    kind: str
    library: str = "statsmodels"  # that made the fit, or that would refit a formula string
    traits: Traits = Traits()  # noqa: RUF009 (it is frozen)
    residuals: Array
    tangent: Projection  # the model, linearised at the estimate
    estimator: Estimator
    parameter_names: tuple[str, ...] = ()  # of a nonlinear model
    curve: Callable[[Array], Array] | None = None  # its fitted mean, at any rows of regressors
    slopes: Array | None = None  # a column for each index in the mean: its derivative in that index
    index: Array | None = None  # the first of them, if it is not the fitted mean
    index_fit: Refittable | None = None  # to fit it again with other terms
    weights: Array | None = None  # the user's: precisions, sampling weights or trials
    noise: Noise = CONTINUOUS
    # The fit's own error variances, given the means at some rows and those rows' positions.
    # None if they are the inverse of the tangent's weights.
    assumed_variance: Callable[[Array, Indices], Array] | None = None
    takes_other_scales: bool = False  # whether another outcome or link can be suggested
    endogenous: "Endogenous | None" = None
    has_own_lags: bool = False  # whether its library put earlier outcomes among the regressors
    is_held_out: bool = False  # whether it is predictions, with nothing estimated on these rows
    mean: Array | None = None  # the fitted values, if they are not the outcome less the residuals
    categories: tuple["NullModel", ...] = ()  # one for each, if the outcome has several
    claim: str | None = None  # the null hypothesis, if it is not simply that the mean is right
    residual_label: str | None = None  # if they are not in the outcome's units
    refused: Mapping[str, str] | None = None  # tests and bootstraps that make no sense, and why

    def __post_init__(self) -> None:
        require_more_rows(self.nobs, self.tangent.rank)
        require_usable_units(self.outcome)
        # An optimiser leaves more behind than a factorisation does.
        is_factorised = isinstance(self.index_fit, IndexFit) and self.index_fit.family is None
        precision = 1e-11 if is_factorised and not self.absorbed_levels else 1e-7
        size = self.residuals @ self.residuals
        centred = self.outcome - self.outcome.sum() / self.nobs
        if self.residual_label is None and size <= max(
            precision**2 * (centred @ centred), 1e-28 * (self.outcome @ self.outcome)
        ):
            raise ValueError(
                "The model is a perfect fit: its residuals are rounding error, so there is nothing "
                "to test. Check that the outcome varies and is not among the regressors."
            )

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A stored minimum-distance fit holds its model. Formats 3 to 5 named its noise by a word.
        if isinstance(state.get("noise"), str):
            state = state | {"noise": CONTINUOUS}
        vars(self).update(state)

    @property
    def linearised(self) -> Projection:
        """The map from errors to residuals."""
        return self.estimator if isinstance(self.estimator, Projection) else self.tangent

    @property
    def is_nonlinear(self) -> bool:
        return bool(self.parameter_names)

    @property
    def has_level(self) -> bool:
        return self.index_fit is None or self.index_fit.has_level

    @property
    def fitted(self) -> Array:
        return self.outcome - self.residuals if self.mean is None else self.mean

    @property
    def separated_rows(self) -> Mask:
        """The rows with no event, or with nothing else, that the fit all but makes certain."""
        if self.is_held_out:
            return np.zeros(self.nobs, dtype=bool)
        return self.noise.is_at_edge(self.outcome) & (np.abs(self.outcome - self.fitted) < 1e-7)

    def with_weighted_residuals(self) -> "NullModel":
        """A copy whose residuals are multiplied by the weights.

        That product has mean zero given x, for precision and sampling weights alike.
        """
        assert self.weights is not None
        scale = self.weights / self.weights.mean()
        return replace(
            self,
            residuals=self.residuals * scale,
            mean=self.fitted,
            tangent=self.tangent.scaled(scale),
            estimator=self.linearised.scaled(scale),
        )


def require_usable_units(outcome: Array) -> None:
    size = np.abs(outcome).max()
    if size and not 1e-50 < size < 1e50:  # normalising takes fourth powers
        raise ValueError(
            f"The outcome is of order {size:.0e}, too extreme to compute with. Rescale it."
        )


def require_more_rows(nobs: int, parameters: int) -> None:
    # With one degree of freedom left, every draw is a multiple of the observed residuals.
    needed = max(parameters + 2, 3)
    if nobs < needed:
        raise ValueError(
            f"The model has too few rows: {nobs} observations for {parameters} parameters. "
            f"Use at least {needed} rows, or a smaller model."
        )


def standard_errors_from_optimum(tangent: Projection, residuals: Array) -> float:
    """How far one more step would move the estimate, in standard errors."""
    weighted = residuals * tangent.root_weights
    size = np.linalg.norm(weighted)
    step = np.linalg.norm(tangent.coordinates(residuals))
    return float(step / size * np.sqrt(len(residuals))) if size else 0.0


def projected_model(
    kind: str, observed: Observed, residuals: Array, tangent: Projection, mean: Array, **stated: Any
) -> NullModel:
    """The null model of any root-n estimator, whose effect the projection removes.

    See Escanciano (2024), Annals of Statistics. `stated` has further fields of the NullModel.
    """
    if not (np.isfinite(residuals).all() and np.isfinite(mean).all()):
        raise ValueError(
            "The model diverged: its fitted means are not finite. Refit it from other start_params."
        )
    return NullModel(
        **observed.observed,
        kind=kind,
        residuals=tangent.residuals(residuals),
        tangent=tangent,
        estimator=tangent,
        mean=mean,
        **stated,
    )


def model_of_index_fit(kind: str, observed: Observed, fit: Refittable, **stated: Any) -> NullModel:
    """The null model of a fit at its optimum. `stated` has further fields of the NullModel."""
    return NullModel(
        **observed.observed,
        kind=kind,
        residuals=fit.residuals,
        tangent=fit.tangent,
        estimator=fit.tangent,
        slopes=fit.slopes,
        index=fit.predictor,
        index_fit=fit,
        **stated,
    )
