"""hlr's bandwidths: given, by rule or searched for."""

import numpy as np

from ..._checks import choice
from ..._engine.exact.mixed_weights import MixedWeights, rates_of
from ..._engine.exact.tiles import TiledForm
from ..._engine.running.workers import Workers
from ..._inputs.mixed import MixedVariable
from ..._inputs.per_variable import per_variable
from ..._types import Array
from .cross_validation import CrossValidation


def _ad_hoc(variable: MixedVariable, continuous: int) -> float:
    """One variable's bandwidth by the paper's ad hoc rule, beside so many continuous variables."""
    nobs = len(variable.values)
    spread = float(np.std(variable.values, ddof=1))
    if variable.kind == "u":  # the same for a 0/1 variable, and blind to the order of the codes
        shares = np.bincount(variable.values.astype(int)) / nobs
        spread = float(np.sqrt((1 - shares @ shares) / 2 * nobs / (nobs - 1)))
    shrink = nobs ** (-1 / (4 + continuous))
    return float(spread * shrink if variable.kind == "c" else min(1, spread * shrink**2))


def given_bandwidths(
    given: object, variables: list[MixedVariable], names: tuple[str, ...]
) -> Array:
    """The bandwidths that the argument `cch` states, or asks for by "rule"."""
    if isinstance(given, str):
        choice("cch", given, ["rule"])
        continuous = sum(variable.kind == "c" for variable in variables)
        return np.array([_ad_hoc(variable, continuous) for variable in variables])
    bandwidths = per_variable("cch", given, names)
    for variable, bandwidth in zip(variables, bandwidths, strict=True):
        if not (bandwidth > 0 if variable.kind == "c" else 0 <= bandwidth <= 1):
            raise ValueError(
                f"cch gives {variable.name!r} the bandwidth {bandwidth:g}. Give a continuous "
                "variable one above 0, and a discrete variable one from 0 to 1."
            )
    return bandwidths


def form_at(search: CrossValidation, bandwidths: Array) -> TiledForm:
    return TiledForm(MixedWeights(search.points, search.kinds, rates_of(bandwidths, search.kinds)))


def in_reach(search: CrossValidation, bandwidths: Array, workers: Workers) -> Array:
    """Widens bandwidths at which every weight underflows, until some do not.

    The criterion may be least in the nearest-neighbour limit. Halving all the rates keeps each
    point's nearest neighbour, and brings it back in reach.
    """
    continuous = np.array([kind == "c" for kind in search.kinds])
    while not search.cells.has_ties and form_at(search, bandwidths).is_diagonal(workers):
        floored = np.maximum(bandwidths, np.finfo(float).tiny)
        bandwidths = np.where(continuous, np.sqrt(2) * bandwidths, np.sqrt(floored))
    return bandwidths
