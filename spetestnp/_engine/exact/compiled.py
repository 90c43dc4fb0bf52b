"""Numba loops. Importing this module is slow, so `native` does it at the moment of need.

Each innermost loop is a function of its own over 1-D arrays, free of calls to the maths
library: only then does it vectorise. They share a file because Numba's disk cache notices a
change to a function's own file alone.
"""

import os
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import intrinsic
from numpy.polynomial import Chebyshev, Polynomial

from ..._types import Array

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_SOURCES: list[tuple[Callable[..., Any], dict[str, Any]]] = []

if hasattr(os, "register_at_fork"):  # a child must not inherit the lock of a compiling thread
    os.register_at_fork(
        before=global_compiler_lock.acquire,
        after_in_parent=global_compiler_lock.release,
        after_in_child=global_compiler_lock.release,
    )


def _compile(function: Callable[..., Any], options: dict[str, Any] = _OPTIONS) -> Any:
    _SOURCES.append((function, options))
    try:
        return numba.njit(cache=True, **options)(function)
    except (RuntimeError, OSError):  # there is no writable folder for the cache
        return numba.njit(**options)(function)


def _compile_sums(function: Callable[..., Any]) -> Any:
    """A sum vectorises only if its terms may be added in any order."""
    return _compile(function, _OPTIONS | {"fastmath": {"contract", "reassoc"}})


def forgo_the_cache() -> None:
    """Replaces every loop by one that is compiled without Numba's disk cache."""
    with global_compiler_lock:
        globals().update(
            {function.__name__: numba.njit(**options)(function) for function, options in _SOURCES}
        )
        _SOURCES.clear()


def _coefficients(function: Callable[[Array], Array], degree: int, *domain: float) -> Any:
    series = Chebyshev.interpolate(function, degree, domain=domain)
    return tuple(float(c) for c in series.convert(kind=Polynomial).coef[::-1])


_POWER_OF_TWO = _coefficients(np.exp2, 9, -0.5, 0.5)  # error 3e-14
_ARCCOS_OVER_ROOT = _coefficients(lambda x: np.arccos(x) / np.sqrt(1 - x), 13, 0, 1)  # 3e-13
_CACHED_ROWS = 1024  # they stay in the processor's cache from one direction to the next
_ROUNDER = 1.5 * 2.0**52 + 1023  # adding it leaves a biased whole exponent in the low bits


def _shift_to_exponent(typing_context: Any, value: Any) -> Any:
    """Moves a float's low bits into its exponent, which gives a power of two with no call."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        integer = context.get_value_type(numba.int64)
        shifted = builder.shl(builder.bitcast(arguments[0], integer), integer(52))
        return builder.bitcast(shifted, arguments[0].type)

    return numba.float64(numba.float64), generate


_low_bits_as_exponent: Any = intrinsic(_shift_to_exponent)


@_compile
def _polynomial(coefficients: Any, x: float) -> float:
    value = coefficients[0]
    for position in range(1, len(coefficients)):
        value = value * x + coefficients[position]
    return value


@_compile
def _half_to_the(power: float) -> float:
    rounded = _ROUNDER - power
    fraction = (_ROUNDER - rounded) - power
    value = _polynomial(_POWER_OF_TWO, fraction) * _low_bits_as_exponent(rounded)
    return value if power < 1020 else 0.0


@_compile
def _add_squared_gaps(origin: float, values: Array, out: Array) -> None:
    for j in range(len(out)):
        out[j] += (values[j] - origin) ** 2


@_compile
def _exponentiate(values: Array) -> None:
    for j in range(len(values)):
        values[j] = _half_to_the(values[j])


@_compile
def gaussian_product(a: Array, b: Array, out: Array) -> Array:
    """2^(−|a_i − b_j|²), for points stored as columns."""
    for i in range(a.shape[1]):
        row = out[i]
        row[:] = 0.0
        for c in range(len(a)):
            _add_squared_gaps(a[c, i], b[c], row)
        _exponentiate(row)
    return out


@_compile
def _add_gaussians(origin: float, values: Array, weight: float, out: Array) -> None:
    for j in range(len(out)):
        out[j] += weight * _half_to_the((values[j] - origin) ** 2)


@_compile
def gaussian_mean(a: Array, b: Array) -> Array:
    """The mean over c of 2^(−(a_ci − b_cj)²)."""
    out = np.zeros((a.shape[1], b.shape[1]))
    for i in range(a.shape[1]):
        for c in range(len(a)):
            _add_gaussians(a[c, i], b[c], 1 / len(a), out[i])
    return out


@_compile
def _unit_vectors(points: Array, origin: Array, norm: int, lengths: Array, out: Array) -> None:
    """Writes to `out` the unit vector from `origin` to each point, for points stored as columns."""
    lengths[:] = 0.0
    for c in range(len(points)):
        start = origin[c]
        for j in range(len(lengths)):
            gap = points[c, j] - start
            out[c, j] = gap
            lengths[j] += gap * gap if norm == 2 else abs(gap)
    for j in range(len(lengths)):
        length = np.sqrt(lengths[j]) if norm == 2 else lengths[j]
        lengths[j] = length if length > 0 else 1.0
    for c in range(len(points)):
        for j in range(len(lengths)):
            out[c, j] /= lengths[j]


@_compile
def _leading_products(a: Array, i: int, b: Array, out: Array) -> None:
    """Inner products over all rows but the last four."""
    out[:] = 0.0
    for c in range(0, len(a) - 4, 4):
        a0, a1, a2, a3 = a[c, i], a[c + 1, i], a[c + 2, i], a[c + 3, i]
        for j in range(len(out)):
            out[j] += a0 * b[c, j] + a1 * b[c + 1, j] + a2 * b[c + 2, j] + a3 * b[c + 3, j]


@_compile
def _add_angles(
    a: Array, i: int, b: Array, cosines: Array, mass: float, parallel: float, out: Array
) -> bool:
    """Adds `mass` times π minus each angle to `out`, and says if any pair is nearly parallel.

    Such pairs count as parallel here, and `_add_small_angles` corrects them.
    """
    c = len(a) - 4
    a0, a1, a2, a3 = a[c, i], a[c + 1, i], a[c + 2, i], a[c + 3, i]
    close = False
    for j in range(len(out)):
        leading = cosines[j] if c else 0.0
        cosine = leading + a0 * b[c, j] + a1 * b[c + 1, j] + a2 * b[c + 2, j] + a3 * b[c + 3, j]
        cosines[j] = cosine
        gap = 1 - abs(cosine)
        close |= gap < parallel
        acute = np.sqrt(0.0 if gap < parallel else gap) * _polynomial(
            _ARCCOS_OVER_ROOT, abs(cosine)
        )
        out[j] += mass * (np.pi - acute if cosine > 0 else acute)
    return close


@_compile
def _add_small_angles(
    cosines: Array, a: Array, i: int, b: Array, mass: float, parallel: float, out: Array
) -> None:
    """Corrects `out` for nearly parallel pairs, whose angle is found from their chord."""
    for j in range(len(out)):
        if 1 - abs(cosines[j]) < parallel:
            sign = 1.0 if cosines[j] > 0 else -1.0
            square = 0.0
            for c in range(len(a)):
                square += (a[c, i] - sign * b[c, j]) ** 2
            out[j] -= sign * mass * np.sqrt(square) * (1 + square / 24)  # 2·arcsin(chord / 2)


@_compile
def mean_angles(
    a: Array, b: Array, references: Array, mass: Array, norm: int, parallel: float
) -> Array:
    """Σ_r mass_r · (π − the angle between a_i − r and b_j − r), for points stored as columns."""
    rows, columns, padded = a.shape[1], b.shape[1], (len(a) + 3) // 4 * 4
    out = np.zeros((rows, columns))
    to_a, to_b = np.zeros((padded, rows)), np.zeros((padded, columns))
    lengths, cosines = np.empty(rows), np.empty(columns)
    for r in range(len(references)):
        _unit_vectors(a, references[r], norm, lengths, to_a)
        _unit_vectors(b, references[r], norm, cosines, to_b)
        for i in range(rows):
            if padded > 4:
                _leading_products(to_a, i, to_b, cosines)
            if _add_angles(to_a, i, to_b, cosines, mass[r], parallel, out[i]) and parallel > 0:
                _add_small_angles(cosines, to_a, i, to_b, mass[r], parallel, out[i])
    return out


@_compile
def _find_bins(values: Array, edges: Array, out: Any) -> None:
    """Binary search, all values in step so that no branch is mispredicted."""
    out[:] = 0
    step = numba.uint64(len(edges) // 2)
    while step:
        for j in range(len(out)):
            out[j] += step * numba.uint64(values[j] > edges[out[j] + step - numba.uint64(1)])
        step >>= numba.uint64(1)


@_compile
def _project(columns: Array, direction: Array, along: Array) -> None:
    along[:] = 0.0
    for c in range(len(columns)):
        component = direction[c]
        for i in range(len(along)):
            along[i] += component * columns[c, i]


@_compile
def _binned_totals(
    points: Array, directions: Array, edges: Array, mass: Array, sums: Array
) -> tuple[Array, Array]:
    """Add up the rows of `sums`, the masses and the squared masses, by direction and bin."""
    width = sums.shape[1]
    totals = np.zeros((len(directions), edges.shape[1], width))
    masses = np.zeros((len(directions), edges.shape[1], 2))
    step = _CACHED_ROWS
    for start in range(0, len(points), step):
        some = points[start : start + step].T.copy()
        rows = sums[start : start + step]
        row_mass = mass[start : start + step]
        along = np.empty(len(rows))
        bins = np.empty(len(rows), dtype=np.uint64)
        for d in range(len(directions)):
            _project(some, directions[d], along)
            _find_bins(along, edges[d], bins)
            total, bin_mass = totals[d], masses[d]
            for i in range(len(rows)):
                where = bins[i]
                bin_mass[where, 0] += row_mass[i]
                bin_mass[where, 1] += row_mass[i] ** 2
                for j in range(width):
                    total[where, j] += rows[i, j]
    return totals, masses


@_compile
def squared_partial_sums(
    points: Array, directions: Array, edges: Array, mass: Array, sums: Array
) -> Array:
    """Σ mass · (the partial sum up to a point)², over the points and both ways of each direction.

    `edges` holds each direction's upper bin edges, whose number is a power of two.
    """
    totals, masses = _binned_totals(points, directions, edges, mass, sums)
    bins, out = edges.shape[1], np.zeros(sums.shape[1])
    for d in range(len(directions)):
        for backward in (False, True):
            partial = np.zeros(len(out))
            for step in range(bins):
                b = bins - 1 - step if backward else step
                whole = masses[d, b, 0]
                if whole > 0:
                    # A point's partial sum has its own cell, and on average half of the others
                    # in its bin. So that share of the bin's mass sees the bin as included.
                    included = (whole + masses[d, b, 1] / whole) / 2
                    for j in range(len(out)):
                        before = partial[j]
                        partial[j] = after = before + totals[d, b, j]
                        out[j] += (whole - included) * before**2 + included * after**2
    return out


@_compile
def partial_sum_products(
    points: Array, directions: Array, edges: Array, mass: Array, sums: Array
) -> Array:
    """The matrix of `squared_partial_sums` times `sums`: half the gradient of that form."""
    totals, masses = _binned_totals(points, directions, edges, mass, sums)
    bins, width = edges.shape[1], sums.shape[1]
    by_bin = np.zeros(totals.shape)
    for d in range(len(directions)):
        for j in range(width):
            for backward in (False, True):
                after, onward = totals[d, :, j].sum(), 0.0
                for step in range(bins):
                    b = bins - 1 - step if backward else step
                    whole = masses[d, b, 0]
                    if whole > 0:
                        included = (whole + masses[d, b, 1] / whole) / 2
                        onward += included * after
                        by_bin[d, b, j] += onward
                        after -= totals[d, b, j]
                        onward += (whole - included) * after
    out = np.zeros(sums.shape)
    for start in range(0, len(points), _CACHED_ROWS):
        some = points[start : start + _CACHED_ROWS].T.copy()
        rows = out[start : start + _CACHED_ROWS]
        along = np.empty(len(rows))
        places = np.empty(len(rows), dtype=np.uint64)
        for d in range(len(directions)):
            _project(some, directions[d], along)
            _find_bins(along, edges[d], places)
            values = by_bin[d]
            for i in range(len(rows)):
                for j in range(width):
                    rows[i, j] += values[places[i], j]
    return out


@_compile
def _add_scaled(scale: float, values: Array, out: Array) -> None:
    for j in range(len(out)):
        out[j] += scale * values[j]


@_compile
def _relative_weights(exponents: Array, least: float) -> None:
    for j in range(len(exponents)):
        exponents[j] = _half_to_the(min(exponents[j] - least, 720.0))


@_compile
def _least(values: Array) -> float:
    """The least of nonnegative numbers, by their bits: unlike floats, integers vectorise."""
    bits = values.view(np.int64)
    least = bits[0]
    for j in range(len(bits)):
        least = min(least, bits[j])
    return np.int64(least).view(np.float64)


@_compile_sums
def _inner(a: Array, b: Array) -> float:
    total = 0.0
    for j in range(len(a)):
        total += a[j] * b[j]
    return total


@_compile
def _reweigh(by_count: float, counts: Array, by_sum: float, sums: Array, weights: Array) -> None:
    for j in range(len(weights)):
        weights[j] *= by_count * counts[j] + by_sum * sums[j]


@_compile
def leave_one_out(stack: Array, first: int, rates: Array, cell_data: Array, slopes: bool) -> Array:
    """Squared errors of local means in the cells from `first` on, then their slopes.

    `stack` has each variable's distances from those cells to all.
    """
    counts = cell_data[:, 0].copy()
    sums = cell_data[:, 1].copy()
    scatter = cell_data[:, 2]
    out, weights = np.zeros(len(rates) + 1), np.empty(len(counts))
    for row in range(stack.shape[1]):
        i = first + row
        weights[:] = 0.0
        for c in range(len(rates)):
            _add_scaled(rates[c] / np.log(2.0), stack[c, row], weights)
        weights[i] = np.inf
        _relative_weights(weights, 0.0 if counts[i] > 1 else _least(weights))
        total = _inner(weights, counts) + (counts[i] - 1)
        mean = sums[i] / counts[i]
        predicted = (_inner(weights, sums) + (counts[i] - 1) * mean) / total
        error, stretch = mean - predicted, 1 + 1 / total
        out[0] += counts[i] * error**2 + scatter[i] * stretch**2
        if not slopes:
            continue
        by_sum = -2 * counts[i] * error / total
        by_count = -by_sum * predicted - 2 * scatter[i] * stretch / total**2
        _reweigh(by_count, counts, by_sum, sums, weights)
        for c in range(len(rates)):
            out[c + 1] -= _inner(weights, stack[c, row])
    return out
