"""Numba loops. Importing this module is slow, so callers do it at the moment of need.

Each innermost loop is a function of its own over 1-D arrays, free of calls to the maths
library: only then does it vectorise. They share a file because Numba's disk cache notices a
change to a function's own file alone.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic
from numpy.polynomial import Chebyshev, Polynomial

from .._types import Array


def _compile(function: Callable[..., Any]) -> Any:
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # there is no writable folder for the cache
        return numba.njit(**options)(function)


def _coefficients(function: Callable[[Array], Array], degree: int, *domain: float) -> Any:
    series = Chebyshev.interpolate(function, degree, domain=domain)
    return tuple(float(c) for c in series.convert(kind=Polynomial).coef[::-1])


_POWER_OF_TWO = _coefficients(np.exp2, 9, -0.5, 0.5)  # error 3e-14
_ARCCOS_OVER_ROOT = _coefficients(lambda x: np.arccos(x) / np.sqrt(1 - x), 13, 0, 1)  # 3e-13
_ROUNDER = 1.5 * 2.0**52 + 1023  # adding it leaves a biased whole exponent in the low bits


def _shift_to_exponent(typing_context: Any, value: Any) -> Any:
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
def gaussian_product(a: Array, b: Array) -> Array:
    """2^(−|a_i − b_j|²), for points stored as columns."""
    out = np.empty((a.shape[1], b.shape[1]))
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
    """Completes the cosines. Nearly parallel vectors count as parallel; says if there were any."""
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
def _binned_totals(
    points: Array, directions: Array, edges: Array, mass: Array, sums: Array
) -> tuple[Array, Array]:
    """Add up the rows of `sums`, the masses and the squared masses, by direction and bin."""
    width = sums.shape[1]
    totals = np.zeros((len(directions), edges.shape[1], width))
    masses = np.zeros((len(directions), edges.shape[1], 2))
    step = 1024  # rows that stay in the processor's cache from one direction to the next
    for start in range(0, len(points), step):
        some = points[start : start + step].T.copy()
        rows, row_mass = sums[start : start + step], mass[start : start + step]
        along, bins = np.empty(len(rows)), np.empty(len(rows), dtype=np.uint64)
        for d in range(len(directions)):
            along[:] = 0.0
            for c in range(len(some)):
                component = directions[d, c]
                for i in range(len(along)):
                    along[i] += component * some[c, i]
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
