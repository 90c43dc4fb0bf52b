"""One model, its conditioning variables and the settings: what a test is built from."""

from functools import cached_property
from typing import Any

from .._engine.kernels import rule_of_thumb
from .._inputs.clusters import cluster_codes
from .._inputs.regressors import Regressors, scaled, unscaled
from .._models import NullModel
from .._options.settings import Settings
from .bootstrap import Streams
from .variance import LocalVariance


class Problem:
    def __init__(
        self, model: NullModel, settings: Settings, x: Any, cluster: Any, rng: Any
    ) -> None:
        # "default" means None, unless a column has that name, as one of loan data might.
        x, cluster, rng = (
            None
            if isinstance(one, str) and one == "default" and one not in model.rows.names
            else one
            for one in (x, cluster, rng)
        )
        self.model, self.settings, self.x = model, settings, x
        self.streams = Streams(rng)
        cluster = model.groups if cluster is None else cluster
        self.clusters = None if cluster is None else cluster_codes(cluster, model.rows)
        self._variances: dict[tuple[int, bool], LocalVariance] = {}

    @cached_property
    def regressors(self) -> Regressors:
        return scaled(*unscaled(self.model, self.x), self.settings.standardize)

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
