"""One model, its conditioning variables and the settings: what a test is built from."""

from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._dependence.event_study import with_event_time
from .._dependence.panels import PanelStructure, panel_structure
from .._dependence.serial import Prewhitened
from .._dependence.structure import Dependence, dependence_of
from .._engine.cached import cached_property
from .._engine.exact.kernels import rule_of_thumb
from .._inputs.mixed import raw_columns
from .._inputs.regressors import Regressors, scaled
from .._inputs.scope import Scope
from .._inputs.variables import Conditioning, NamedColumns, matrix_of
from .._models import NullModel, null_model
from .._options.settings import Settings
from .._types import Array, Indices, Seed
from .bootstrap import RandomStreams
from .details import KernelDetails, VariableDetails, VarianceDetails
from .leverage import Leverage, leverage_of
from .local_variance import LocalVariance


@dataclass(frozen=True)
class Inputs:
    """The arguments that say what is tested, and the scope in which their formulas are read."""

    model: Any
    data: Any
    x: Any
    cluster: Any
    rng: Seed
    scope: Scope
    lags: Any = None
    prewhiten: Any = None


class Problem:
    """What every statistic is built from: the model, its variables, dependence and settings."""

    def __init__(self, inputs: Inputs, settings: Settings) -> None:
        model = null_model(inputs.model, inputs.data, inputs.scope)
        # "default" means None, unless a column has that name, as one of loan data might.
        x, cluster, rng, lags = (
            None
            if isinstance(one, str) and one == "default" and one not in model.rows.names
            else one
            for one in (inputs.x, inputs.cluster, inputs.rng, inputs.lags)
        )
        self.panel = panel_structure(model) if settings.is_corrected else PanelStructure()
        self.model = with_event_time(model, self.panel) if x is None else model
        self.settings, self.x, self.streams = settings, x, RandomStreams(rng)
        self.dependence = dependence_of(model, self.panel, cluster, lags, settings)
        self.is_dependence_stated = cluster is not None or lags is not None
        if settings.is_asymptotic and self.clusters is not None:
            raise ValueError(
                "rejection='asymptotics' does not allow for clusters, which come from cluster= or "
                "from the fit's cov_type. Use rejection='bootstrap'."
            )
        if settings.resampling is not None:
            self.require_supported("boot", settings.resampling.scheme)
        if settings.is_asymptotic:
            self.require_supported("rejection", "asymptotics")
        self._whole: Problem | None = None
        self._unweighted: Problem | None = None
        self._variances: dict[tuple[int, bool], LocalVariance] = {}
        self.residual_scale: Array | None = None  # the weights that `model.residuals` carry
        self.prewhitened: Prewhitened | None = None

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
    def columns(self) -> Conditioning[tuple[Array, tuple[str, ...]]]:
        """The conditioning variables as numbers, with their names."""
        if self._whole is not None:
            return self._whole.columns
        if self.x is None:
            return self.model.default_columns(without_effects=self.settings.is_corrected)
        return Conditioning(matrix_of(self.x, self.model.rows))

    @cached_property
    def raw_variables(self) -> Conditioning[NamedColumns]:
        """The conditioning variables before a formula coded or transformed them."""
        if self._whole is not None:
            return self._whole.raw_variables
        if self.x is None:
            return self.model.default_variables(without_effects=self.settings.is_corrected)
        return Conditioning(raw_columns(self.x, self.model.rows))

    @cached_property
    def regressors(self) -> Regressors:
        return scaled(*self.columns.kept, self.settings.standardize)

    @cached_property
    def leverage(self) -> Leverage | None:
        """The leverage correction of the draws, or None if there is no bootstrap to correct.

        None unless there is a bootstrap to correct.
        """
        if self.settings.resampling is None or not self.settings.is_corrected or self.prewhitened:
            return None
        return leverage_of(self.model.linearised, self.model.residuals, self.dependence)

    def parts(self) -> list["Problem"]:
        """The problems that statistics are computed on, which share the variables and the seed.

        There is one for each category of the outcome, or else one, whose residuals carry the
        fit's weights.
        """
        if self.model.categories:
            rows = self.model.rows
            return [self._with(replace(one, rows=rows)) for one in self.model.categories]
        if self.prewhitened is not None:
            # Filtering the residuals and the functions of x alike amounts to this.
            whitening, model = self.prewhitened.whitening, self.model
            residuals = whitening.T @ self.prewhitened.residuals(model.residuals)
            part = self._with(replace(model, residuals=residuals, mean=model.fitted))
            part._unweighted = self
            return [part]
        weights = self.model.weights
        if weights is None or not self.settings.weighs_residuals or not np.ptp(weights):
            return [self]
        weighted = self._with(self.model.with_weighted_residuals())
        weighted._unweighted = self
        weighted.residual_scale = weights / weights.mean()
        return [weighted]

    def with_dependence(self, dependence: Dependence) -> "Problem":
        """The same problem, had the caller stated this dependence."""
        problem = self._with(self.model)
        problem.dependence, problem._whole = dependence, self._whole
        if dependence.filter is not None:
            problem.prewhitened = dependence.filter.applied(self.model.tangent)
        return problem

    def _with(self, model: NullModel) -> "Problem":
        part = copy(self)
        part.model, part._variances, part._whole = model, {}, self
        for name in ("leverage", "squared_prediction_errors"):
            vars(part).pop(name, None)
        return part

    @property
    def is_category(self) -> bool:
        return self._whole is not None and bool(self._whole.model.categories)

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
            fixed_effects=self.columns.left_out,
            standardize=self.settings.standardize,
        )

    def kernel_details(self) -> KernelDetails:
        return KernelDetails(ker=self.settings.kernel_name, knorm=self.settings.kernel_norm)

    def variance_details(self, variance: LocalVariance) -> VarianceDetails:
        settings = self.settings
        return VarianceDetails(
            hv=variance.bandwidth, ker=settings.kernel_name, knorm=settings.kernel_norm
        )
