"""What the caller of `nls` says of the errors: their weights, and the kind of covariance."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..._checks import choice, finite_array
from ..._inputs.clusters import clusters_from, ways_in
from ..._models.covariance import Covariance
from ..._types import Array
from .means import Specification

_COV_TYPES = ("nonrobust", "HC0", "HC1", "HC2", "HC3", "cluster")


def positive_weights(weights: Any, count: int) -> Array:
    values = finite_array("weights", weights)
    if values.shape not in ((), (count,)):
        raise ValueError(f"weights has shape {values.shape}. Pass one for each of {count} rows.")
    if (values <= 0).any():
        raise ValueError(
            "weights has values of zero or less. Pass the inverse of each row's variance, and "
            "leave out the rows that should not count."
        )
    return np.broadcast_to(values, count).copy()


def with_weights(given: Specification, weights: Any) -> Specification:
    if weights is None:
        return given
    rows = given.observed.rows
    if isinstance(weights, str):
        weights = rows.column(weights, "weights")
    elif np.ndim(weights):
        weights = rows.given(weights, "weights")
    return replace(given, weights=positive_weights(weights, rows.nobs))


def with_covariance(given: Specification, cov_type: Any, cov_kwds: Any) -> Specification:
    cov_type, observed = choice("cov_type", cov_type, _COV_TYPES), given.observed
    if cov_type != "cluster":
        if cov_kwds:
            raise ValueError("cov_kwds is only for cov_type='cluster'. Pass that, or leave it out.")
        covariance = Covariance("classical" if cov_type == "nonrobust" else "robust")
        return replace(given, cov_type=cov_type, observed=observed.with_covariance(covariance))
    if not isinstance(cov_kwds, Mapping) or set(cov_kwds) - {"use_correction"} != {"groups"}:
        raise ValueError(
            "cov_kwds does not name the clusters. Pass cov_kwds={'groups': ...}, with a column's "
            "name or a label for each row. Its only other key is 'use_correction'."
        )
    ways = [clusters_from(way, observed.rows) for way in ways_in(cov_kwds["groups"], observed.rows)]
    codes = np.column_stack([way.codes for way in ways])
    covariance = Covariance.clustered(codes)
    covariance = replace(covariance, clusters=tuple((way.name, way.codes) for way in ways))
    return replace(
        given,
        cov_type=cov_type,
        cov_kwds={**cov_kwds, "groups": codes.squeeze()},
        observed=observed.with_covariance(covariance),
    )
