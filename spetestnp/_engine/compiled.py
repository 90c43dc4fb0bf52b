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
def _inner_products(a: Array, i: int, b: Array, out: Array) -> None:
    """Four rows to a pass; the callers pad with zeros."""
    for c in range(0, len(a), 4):
        a0, a1, a2, a3 = a[c, i], a[c + 1, i], a[c + 2, i], a[c + 3, i]
        for j in range(len(out)):
            part = a0 * b[c, j] + a1 * b[c + 1, j] + a2 * b[c + 2, j] + a3 * b[c + 3, j]
            out[j] = part + out[j] if c else part


@_compile
def _add_angles(cosines: Array, mass: float, parallel: float, out: Array) -> int:
    """Nearly parallel vectors count as parallel. Returns how many there were."""
    close = 0
    for j in range(len(out)):
        size = abs(cosines[j])
        gap = 1 - size
        close += gap < parallel
        acute = np.sqrt(0.0 if gap < parallel else gap) * _polynomial(_ARCCOS_OVER_ROOT, size)
        out[j] += mass * (np.pi - acute if cosines[j] > 0 else acute)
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
            _inner_products(to_a, i, to_b, cosines)
            if _add_angles(cosines, mass[r], parallel, out[i]) and parallel > 0:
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
def binned_totals(
    points: Array, directions: Array, edges: Array, counts: Array, sums: Array
) -> tuple[Array, Array]:
    """Add up the rows of `sums`, the counts and the squared counts, by direction and bin.

    `edges` holds each direction's upper bin edges, whose number is a power of two.
    """
    width = sums.shape[1]
    totals = np.zeros((len(directions), edges.shape[1], width))
    masses = np.zeros((len(directions), edges.shape[1], 2))
    step = max(64, 2**14 // max(width, 16))  # rows that stay in the processor's cache
    for start in range(0, len(points), step):
        some = points[start : start + step].T.copy()
        rows, row_counts = sums[start : start + step], counts[start : start + step]
        along, bins = np.empty(len(rows)), np.empty(len(rows), dtype=np.uint64)
        for d in range(len(directions)):
            along[:] = 0.0
            for c in range(len(some)):
                component = directions[d, c]
                for i in range(len(along)):
                    along[i] += component * some[c, i]
            _find_bins(along, edges[d], bins)
            total, mass = totals[d], masses[d]
            for i in range(len(rows)):
                where = bins[i]
                mass[where, 0] += row_counts[i]
                mass[where, 1] += row_counts[i] ** 2
                for j in range(width):
                    total[where, j] += rows[i, j]
    return totals, masses
