"""One model, its conditioning variables and the settings: what a test is built from."""

from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._engine.cached import cached_property
from .._engine.exact.kernels import rule_of_thumb
from .._inputs.clusters import cluster_codes
from .._inputs.mixed import raw_columns
from .._inputs.regressors import Regressors, scaled
from .._inputs.scope import Scope
from .._inputs.variables import Conditioning, Named, matrix_of
from .._models import null_model
from .._models.adapters.statsmodels.results import warn_of_dependence
from .._options.settings import Settings
from .._types import Array, Indices, Seed
from .bootstrap import Streams
from .details import KernelDetails, VariableDetails, VarianceDetails
from .leverage import Leverage, leverage_of
from .variance import LocalVariance


@dataclass(frozen=True)
class Inputs:
    """The arguments that say what is tested, and the scope in which their formulas are read."""

    model: Any
    data: Any
    x: Any
    cluster: Any
    rng: Seed
    scope: Scope


class Problem:
    def __init__(self, inputs: Inputs, settings: Settings) -> None:
        model = null_model(inputs.model, inputs.data, inputs.scope)
        # "default" means None, unless a column has that name, as one of loan data might.
        x, cluster, rng = (
            None
            if isinstance(one, str) and one == "default" and one not in model.rows.names
            else one
            for one in (inputs.x, inputs.cluster, inputs.rng)
        )
        self.model, self.settings, self.x = model, settings, x
        self.streams = Streams(rng)
        cluster = model.groups if cluster is None else cluster
        self.clusters = None if cluster is None else cluster_codes(cluster, model.rows)
        if settings.is_asymptotic and self.clusters is not None:
            raise ValueError(
                "rejection='asymptotics' does not allow for clusters, which come from cluster= or "
                "from the fit's cov_type. Use rejection='bootstrap'."
            )
        if settings.resampling is not None:
            self.require_sense("boot", settings.resampling.scheme)
        if settings.is_asymptotic:
            self.require_sense("rejection", "asymptotics")
        if model.lags and self.lags is None and self.clusters is None:
            warn_of_dependence("HAC")
        self._whole: Problem | None = None
        self._variances: dict[tuple[int, bool], LocalVariance] = {}

    @cached_property
    def columns(self) -> Conditioning[tuple[Array, tuple[str, ...]]]:
        """The conditioning variables as numbers, with their names."""
        if self._whole is not None:
            return self._whole.columns
        if self.x is None:
            return self.model.default_columns(without_effects=self.settings.is_corrected)
        return Conditioning(matrix_of(self.x, self.model.rows))

    @cached_property
    def raw_variables(self) -> Conditioning[Named]:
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
        """None unless there is a bootstrap to correct."""
        if self.settings.resampling is None or not self.settings.is_corrected:
            return None
        return leverage_of(self.model.linearised, self.model.residuals, self.clusters)

    def parts(self) -> list["Problem"]:
        """One for each category of the outcome. They share the rest, the seed included."""
        parts = [copy(self) for _ in self.model.categories]
        for part, category in zip(parts, self.model.categories, strict=True):
            part.model, part._variances, part._whole = (
                replace(category, rows=self.model.rows),
                {},
                self,
            )
        return parts or [self]

    @property
    def is_part(self) -> bool:
        return self._whole is not None

    def require_sense(self, argument: str, value: str) -> None:
        reason = (self.model.refused or {}).get(value)
        if reason is not None:
            raise ValueError(
                f"{argument}={value!r} makes no sense for this {self.model.kind} model: {reason}."
            )

    @property
    def lags(self) -> int | None:
        """The bandwidth of the dependent wild bootstrap, if that is what runs."""
        settings, resampling = self.settings, self.settings.resampling
        is_wild = resampling is None or (resampling.scheme == "wild" and resampling.law != "given")
        draws_it = is_wild and settings.is_corrected and not settings.is_asymptotic
        return self.model.lags or None if draws_it and self.clusters is None else None

    @property
    def dependent_units(self) -> Indices | None:
        """The clusters, or stretches of a time series as long as its dependence."""
        if self.clusters is None and self.model.lags:
            return np.arange(self.model.nobs) // (self.model.lags + 1)
        return self.clusters

    @property
    def errors(self) -> Array:
        """What the wild bootstrap multiplies."""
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
        """Shared, so that the normalisation and the smooth bootstrap build their weights once."""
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
