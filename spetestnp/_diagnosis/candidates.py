"""The terms that might capture a finding, from the simplest up."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from .._statistics.scan.families import Place
from .._statistics.scan.subject import Subject
from .._statistics.scan.variables import Variable
from .._types import Array
from .spelling import Piece, Spelling, number, shifted

_MOST_LEVELS = 12


@dataclass(frozen=True)
class Candidate:
    pieces: list[Piece]  # those that the model already has are left out later
    cost: float = 0.0  # beyond that of its columns, for being searched for or hard to read


def _powers(base: Piece, variable: Variable, spelling: Spelling, highest: int) -> list[Piece]:
    values = base.columns
    # Powers of a calendar year are collinear to the last digit.
    origin = number(values.mean(), values.std()) if abs(values.mean()) > 20 * values.std() else 0
    return [
        Piece(
            f"I({shifted(base.text, origin)}**{spelling.exponent(variable, power)})",
            (values - origin) ** power,
        )
        for power in range(2, highest + 1)
    ]


def _knots(values: Array, count: int) -> list[float]:
    found = np.quantile(values, np.arange(1, count + 1) / (count + 1), method="lower")
    spread = np.subtract(*np.quantile(values, [0.75, 0.25])) or values.std()
    return sorted({number(knot, spread / 20) for knot in found})


def _bare(value: float) -> str:
    return repr(value).removesuffix(".0")


def _hinge(base: Piece, knot: float) -> Piece:
    return Piece(
        f"I(({base.text} > {_bare(knot)}) * {shifted(base.text, knot)})",
        np.maximum(base.columns - knot, 0),
    )


def _curves(variable: Variable, spelling: Spelling) -> Iterator[Candidate]:
    own, values = spelling.itself(variable), variable.values
    yield Candidate([own])
    if not variable.is_graded:
        return
    for base in [*spelling.transforms(variable), own]:
        for highest in (2, 3):
            yield Candidate([base, *_powers(base, variable, spelling, highest)])
    if values.min() > 0 and spelling.has_numpy:
        yield Candidate([Piece(f"np.log({own.text})", np.log(own.columns))], 2)
    elif values.min() >= 0:
        yield Candidate([Piece(f"I({own.text}**0.5)", own.columns**0.5)], 3)
    for knot in _knots(values, 19):
        yield Candidate(
            [Piece(f"I({own.text} > {_bare(knot)})", (own.columns > knot).astype(float))], 4.5
        )
        yield Candidate([own, _hinge(own, knot)], 4.5)
    if variable.count <= 2 * _MOST_LEVELS:
        levels = np.unique(values).tolist()
        yield Candidate(
            [Piece(f"I({own.text} == {_bare(v)})", (own.columns == v) * 1.0) for v in levels[1:]]
        )
    for count in (2, 3, 5, 8, 12):
        if 10 * count < len(values) and count < variable.count - 2:
            hinges = [_hinge(own, knot) for knot in _knots(values, count)]
            yield Candidate([own, *hinges], 1)
            yield Candidate([own, *_powers(own, variable, spelling, 2), *hinges], 1)


def _times(pieces: Sequence[Piece]) -> Array:
    return reduce(
        lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), -1),
        [one.columns for one in pieces],
    )


def _crossed(pieces: Sequence[Piece]) -> list[Piece]:
    """The product, after the lower terms that give it its meaning."""
    sets = (
        some for size in range(len(pieces)) for some in itertools.combinations(pieces, size + 1)
    )
    return [Piece(":".join(one.text for one in some), _times(some)) for some in sets]


def _spelt_out(sides: Sequence[Sequence[Piece]]) -> list[Piece]:
    """Products of numeric factors, column by column."""
    return [
        Piece(f"I({' * '.join(one.text for one in some)})", _times(some))
        for some in itertools.product(*sides)
    ]


def _interactions(variables: Sequence[Variable], spelling: Spelling) -> Iterator[Candidate]:
    if any(one.labels is not None and one.count > _MOST_LEVELS for one in variables):
        return
    own, numeric = (
        [spelling.itself(one) for one in variables],
        all(one.labels is None for one in variables),
    )
    for bases in itertools.product(
        *([*spelling.transforms(v), one] for v, one in zip(variables, own, strict=True))
    ):
        crossed = _crossed(bases)
        # An engine codes a product of categoricals by the terms beside it, empty cells and all.
        has_mains = all(spelling.is_in_the_model(one.text) for one in bases) or not spelling.text
        cells = (
            np.unique(np.column_stack([v.values for v in variables]), axis=0)
            if all(v.labels for v in variables)
            else None
        )
        is_full = cells is None or len(cells) == np.prod([v.count for v in variables])
        if numeric or (has_mains and is_full and len(bases) == 2):
            yield Candidate(crossed)
        else:
            sides = [
                [b] if v.labels is None else spelling.indicators(v)
                for v, b in zip(variables, bases, strict=True)
            ]
            yield Candidate([*bases, *_spelt_out(sides)], 1)
    if len(variables) == 2:
        yield from _surfaces(variables, own, spelling)


def _surfaces(
    variables: Sequence[Variable], own: list[Piece], spelling: Spelling
) -> Iterator[Candidate]:
    straight = [spelling.indicators(one) for one in variables]
    bent = [
        [*side, *_powers(base, one, spelling, 2)] if one.is_graded else side
        for one, base, side in zip(variables, own, straight, strict=True)
    ]
    for sides in ([bent[0], straight[1]], [straight[0], bent[1]], bent):
        squares = [piece for side in sides for piece in side if piece.text.startswith("I(")]
        bare = [
            [
                Piece(
                    one.text.removeprefix("I") if one.text.startswith("I(") else one.text,
                    one.columns,
                )
                for one in side
            ]
            for side in sides
        ]
        yield Candidate([*own, *squares, *_spelt_out(bare)], 2)


def _link(subject: Subject, spelling: Spelling) -> Iterator[Candidate]:
    """Powers of the fitted index, written out in the variables, if a few of them make it up."""
    assert subject.index is not None
    usable = [one for one in subject.variables if spelling.is_spelt(one) and not one.is_date]
    parts = [
        piece
        for one in usable
        if one.labels is None or one.count <= _MOST_LEVELS
        for piece in spelling.transforms(one) or spelling.indicators(one)
    ]
    if not 1 < len(parts) <= 60:
        return
    matrix, index = np.hstack([one.columns for one in parts]), subject.index.standardised
    spreads = matrix.std(axis=0).clip(np.finfo(float).tiny)
    slopes = np.linalg.lstsq((matrix - matrix.mean(axis=0)) / spreads, index, rcond=1e-8)[0]
    rounded = np.array([float(f"{one:.3g}") for one in slopes / spreads]) * (np.abs(slopes) > 0.02)
    values = matrix @ rounded
    if not values.std() or np.corrcoef(values, index)[0, 1] < 0.9:
        return
    total = " + ".join(
        f"{one!r} * {piece.text}" for one, piece in zip(rounded.tolist(), parts, strict=True) if one
    )
    origin = number(values.mean(), 0.1)
    text = f"({total} + {-origin!r})" if origin else f"({total})"
    powers = [
        Piece(f"I({text.replace('+ -', '- ')}**{p})", (values[:, None] - origin) ** p)
        for p in (2, 3)
    ]
    yield from (Candidate(powers[:1], 6), Candidate(powers, 6))


def candidates(place: Place, subject: Subject, spelling: Spelling) -> list[Candidate]:
    variables = [subject.variables[position] for position in place.variables]
    if any(one.is_date or one.count < 2 for one in variables):
        return []
    if place.kind == "variable":
        return list(_curves(variables[0], spelling))
    if place.kind == "interaction":
        return list(_interactions(variables, spelling))
    if place.kind == "link":
        return list(_link(subject, spelling))
    graded = [
        one
        for one in subject.variables
        if one.is_graded and spelling.is_spelt(one) and not one.is_date
    ]
    squares = [_powers(spelling.itself(one), one, spelling, 2)[0] for one in graded]
    return [Candidate(squares)] if squares else []
