"""One model, its conditioning variables and the settings: what a test is built from."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._dependence.declared import Stated, declared_dependence
from .._dependence.event_study import with_event_time
from .._dependence.panels import PanelStructure
from .._dependence.persistence import with_filter
from .._dependence.serial import Prewhitened
from .._dependence.structure import Dependence
from .._dependence.undeclared import Suspicion, undeclared_dependence
from .._engine.cached import cached_property
from .._engine.exact.kernels import rule_of_thumb
from .._engine.random_streams import RandomStreams
from .._inputs.clusters import warn_if_few
from .._inputs.mixed import raw_columns
from .._inputs.raw_variable import Variable, variables_of
from .._inputs.regressors import Regressors, scaled
from .._inputs.scope import Scope
from .._inputs.variables import Conditioning, NamedColumns, matrix_of
from .._models import NullModel, null_model
from .._models.linearised_fit import UNIT_SLOPES, LinearisedFit
from .._options.settings import Settings
from .._types import Array, Indices, Seed
from .details import KernelDetails, VariableDetails, VarianceDetails
from .leverage import Leverage, leverage_of
from .local_variance import LocalVariance


@dataclass(frozen=True)
class Inputs:
    """The arguments that say what is tested, and the scope in which their formulas are read."""

    model: Any
    data: Any
    x: Any
    rng: Seed
    scope: Scope
    stated: Stated


@dataclass(frozen=True, eq=False)
class ConditioningVariables:
    """The variables that a test conditions on, in each form that one needs. Each is read once."""

    model: NullModel
    x: Any
    settings: Settings

    @cached_property
    def columns(self) -> Conditioning[tuple[Array, tuple[str, ...]]]:
        """As numbers, with their names."""
        if self.x is None:
            return self.model.default_columns(without_effects=self.settings.is_corrected)
        return Conditioning(matrix_of(self.x, self.model.rows))

    @cached_property
    def regressors(self) -> Regressors:
        return scaled(*self.columns.kept, self.settings.standardize)

    @cached_property
    def raw(self) -> Conditioning[NamedColumns]:
        """Before a formula coded or transformed them."""
        if self.x is None:
            return self.model.default_variables(without_effects=self.settings.is_corrected)
        return Conditioning(raw_columns(self.x, self.model.rows))

    @cached_property
    def binned(self) -> list[Variable]:
        return variables_of(self.raw.kept, self.model.missing)


def _linearised(model: NullModel, variables: list[Variable]) -> LinearisedFit:
    slopes = UNIT_SLOPES if model.slopes is None else model.slopes
    return LinearisedFit(variables, model.residuals, model.linearised, slopes)


@dataclass(frozen=True, eq=False)
class Problem:
    """What every statistic is built from: the model, its variables, dependence and settings."""

    model: NullModel
    variables: ConditioningVariables
    panel: PanelStructure
    stated: Stated
    dependence: Dependence
    settings: Settings
    streams: RandomStreams
    residual_scale: Array | None = None  # the weights that `model.residuals` carry
    is_category: bool = False  # whether the model is one category of an outcome that has several
    _unweighted: "Problem | None" = None
    _variances: dict[tuple[int, bool], LocalVariance] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, inputs: Inputs, settings: Settings, *, is_scanned: bool) -> "Problem":
        """Reads the model and settles its dependence. `is_scanned` says that a scan will run."""
        fitted = null_model(inputs.model, inputs.data, inputs.scope)
        # "default" means None, unless a column has that name, as one of loan data might.
        x, rng, *arguments = (
            None
            if isinstance(value, str) and value == "default" and value not in fitted.rows.names
            else value
            for value in (inputs.x, inputs.rng, *inputs.stated)
        )
        stated = Stated(*arguments)
        panel, dependence = declared_dependence(
            fitted,
            stated,
            is_corrected=settings.is_corrected,
            can_draw=settings.has_default_bootstrap,
            is_scanned=is_scanned,
        )
        if dependence.is_clustered:
            for way in dependence.ways:
                warn_if_few(way)
        if settings.is_asymptotic and dependence.ways:
            raise ValueError(
                "rejection='asymptotics' does not allow for clusters, which come from cluster= or "
                "from the fit's cov_type. Use rejection='bootstrap'."
            )
        model = with_event_time(fitted, panel) if x is None else fitted
        variables = ConditioningVariables(model, x, settings)
        if dependence.filtering != "never":
            dependence = with_filter(dependence, _linearised(model, variables.binned))
        if settings.is_parametric and not model.noise.is_binary:
            dependence = replace(dependence, is_pooled=True)
        problem = cls(model, variables, panel, stated, dependence, settings, RandomStreams(rng))
        if settings.resampling is not None:
            problem.require_supported("boot", settings.resampling.scheme)
        if settings.is_asymptotic:
            problem.require_supported("rejection", "asymptotics")
        return problem

    @property
    def x(self) -> Any:
        return self.variables.x

    @property
    def regressors(self) -> Regressors:
        return self.variables.regressors

    @property
    def clusters(self) -> Indices | None:
        return self.dependence.clusters

    @property
    def lags(self) -> int | None:
        return self.dependence.lags

    @property
    def unweighted(self) -> "Problem":
        """The same problem, with the residuals in the outcome's units."""
        return self._unweighted or self

    @cached_property
    def prewhitened(self) -> Prewhitened | None:
        if self._unweighted is not None:
            return self._unweighted.prewhitened
        serial = self.dependence.filter
        return None if serial is None else serial.applied(self.model.tangent)

    @cached_property
    def leverage(self) -> Leverage | None:
        """The leverage correction of the draws, or None if there is no bootstrap to correct."""
        is_corrected = self.settings.resampling is not None and self.settings.is_corrected
        if not is_corrected or self.prewhitened or self.dependence.is_pooled:
            return None
        return leverage_of(self.model.linearised, self.model.residuals, self.dependence)

    def parts(self) -> list["Problem"]:
        """The problems that statistics are computed on, which share the variables and the seed.

        There is one for each category of the outcome, or else one, whose residuals carry the
        fit's weights.
        """
        model, weights = self.model, self.model.weights
        if model.categories:
            return [
                replace(self, model=replace(category, rows=model.rows), is_category=True)
                for category in model.categories
            ]
        if self.prewhitened is not None:
            # Filtering the residuals and the functions of x alike amounts to this.
            residuals = self.prewhitened.whitening.T @ self.prewhitened.residuals(model.residuals)
            filtered = replace(model, residuals=residuals, mean=model.fitted)
            return [replace(self, model=filtered, _unweighted=self)]
        if weights is None or not self.settings.weighs_residuals or not np.ptp(weights):
            return [self]
        weighted, scale = model.with_weighted_residuals(), weights / weights.mean()
        return [replace(self, model=weighted, residual_scale=scale, _unweighted=self)]

    def suspected_dependence(self, focus: Collection[str] = ()) -> Suspicion | None:
        """Dependence that the residuals show, and that nothing declared. It changes no number."""
        try:
            variables = self.variables.binned
        except ValueError:  # the frame changed after the fit, so the design's columns stand in
            matrix, names = self.regressors.z, self.regressors.names
            variables = [Variable(*named) for named in zip(names, matrix.T, strict=True)]
        fit = _linearised(self.model, variables)
        return undeclared_dependence(
            self.model, self.panel, self.stated, self.dependence, fit, focus
        )

    def require_supported(self, argument: str, value: str) -> None:
        """Refuses a test or a bootstrap that does not apply to this kind of model."""
        reason = (self.model.refused or {}).get(value)
        if reason is not None:
            raise ValueError(
                f"{argument}={value!r} does not apply to this {self.model.kind} model: {reason}."
            )

    @property
    def errors(self) -> Array:
        """The estimated errors, which the wild bootstrap multiplies."""
        return self.model.residuals if self.leverage is None else self.leverage.restored

    @cached_property
    def squared_prediction_errors(self) -> Array:
        return (self.model.residuals * self.model.linearised.inflation) ** 2

    def size_ratios(self, residuals: Array) -> Array | float:
        """The length of the data's residuals over that of each draw, if draws are corrected.

        A supremum has no cross terms to take apart, so it is studentised by this alone.
        """
        if self.leverage is None:
            return 1.0
        lengths = np.einsum("ij,ij->j", residuals, residuals)
        observed = self.model.residuals @ self.model.residuals
        return np.sqrt(observed / np.where(lengths > 0, lengths, np.inf))

    def local_variance(self, regressors: Regressors, *, keep_own: bool) -> LocalVariance:
        """The kernel estimate of the variance, shared so that its weights are built once."""
        key = (id(regressors), keep_own)
        if key not in self._variances:
            default = rule_of_thumb(self.model.nobs, regressors.dimension)
            bandwidth = self.settings.variance_bandwidth or default
            self._variances[key] = LocalVariance(
                regressors.cells, self.settings.kernel, bandwidth, keep_own=keep_own
            )
        return self._variances[key]

    def variable_details(self, regressors: Regressors) -> VariableDetails:
        return VariableDetails(
            x_names=regressors.names,
            fixed_effects=self.variables.columns.left_out,
            standardize=self.settings.standardize,
        )

    def kernel_details(self) -> KernelDetails:
        return KernelDetails(ker=self.settings.kernel_name, knorm=self.settings.kernel_norm)

    def variance_details(self, variance: LocalVariance) -> VarianceDetails:
        settings = self.settings
        return VarianceDetails(
            hv=variance.bandwidth, ker=settings.kernel_name, knorm=settings.kernel_norm
        )
