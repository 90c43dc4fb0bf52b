"""The simplest term that captures a finding."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._statistics.scan.families import Place
from .._statistics.scan.members import orthonormalising
from .._statistics.scan.subject import Subject
from .._types import Array
from .candidates import Candidate, candidates
from .spelling import Piece, Spelling

_COST_OF_A_COLUMN = 4.5  # in likelihood-ratio units, about BIC's at a hundred rows
_ENOUGH = 0.9  # of the best gain; in a large sample every further column would pay for itself


@dataclass(frozen=True)
class Term:
    pieces: list[Piece]
    gain: float  # the likelihood-ratio statistic
    cost: float

    @property
    def text(self) -> str:
        return " + ".join(one.text for one in self.pieces)

    @property
    def columns(self) -> Array:
        return np.hstack([one.columns for one in self.pieces])


class _Gains:
    """Every piece, projected off one subject's model."""

    def __init__(self, subject: Subject, pieces: dict[str, Piece]) -> None:
        blocks = [subject.as_regressors(one.columns) for one in pieces.values()]
        ends = np.cumsum([0, *(block.shape[1] for block in blocks)])
        self._places = {text: np.arange(*ends[i : i + 2]) for i, text in enumerate(pieces)}
        columns, root = np.hstack(blocks), subject.root_weights
        columns /= np.abs(columns * root).max(axis=0).clip(np.finfo(float).tiny)
        self._floors = 1e-18 * np.square(columns * root).sum(axis=0) + 1e-300
        columns = subject.projection.transposed.residuals(columns * root**2) / root
        residuals = subject.residuals * root[:, 0]
        self._gram, self._scores = columns.T @ columns, residuals @ columns
        self._total, self._rows = residuals @ residuals, subject.nobs - subject.projection.rank

    def of(self, pieces: Sequence[Piece]) -> tuple[float, list[int]]:
        """The gain, and the number of new columns in each piece."""
        at = np.concatenate([self._places[one.text] for one in pieces])
        rotation = orthonormalising(self._gram[np.ix_(at, at)], self._floors[at])
        lasts = len(at) - 1 - np.argmax(rotation[::-1] != 0, axis=0)
        owners = np.repeat(np.arange(len(pieces)), [len(self._places[one.text]) for one in pieces])
        left = max(1 - np.sum((self._scores[at] @ rotation) ** 2) / self._total, 1e-12)
        # A term must leave the model some rows to be tested on.
        gain = -self._rows * np.log(left) if 2 * rotation.shape[1] < self._rows else -np.inf
        return float(gain), np.bincount(owners[lasts], minlength=len(pieces)).tolist()


def _judged(candidate: Candidate, gains: Sequence[_Gains]) -> Term:
    each = [one.of(candidate.pieces) for one in gains]
    new = np.max([counts for _, counts in each], axis=0)
    pieces = [piece for piece, count in zip(candidate.pieces, new, strict=True) if count]
    gain = float(np.mean([gain for gain, _ in each]))
    return Term(pieces, gain, _COST_OF_A_COLUMN * int(new.sum()) + candidate.cost)


def simplest_term(place: Place, subjects: Sequence[Subject], spelling: Spelling) -> Term | None:
    fresh = (
        replace(
            one, pieces=[piece for piece in one.pieces if not spelling.is_in_the_model(piece.text)]
        )
        for one in candidates(place, subjects[0], spelling)
    )
    offered = [one for one in fresh if one.pieces]
    pieces = {piece.text: piece for one in offered for piece in one.pieces}
    if not pieces:
        return None
    gains = [_Gains(subject, pieces) for subject in subjects]
    terms = [term for one in offered if (term := _judged(one, gains)).pieces and term.gain > 0]
    if not terms:
        return None
    best = max(terms, key=lambda term: term.gain - term.cost)
    if place.kind == "joint" and best.gain < best.cost / 2:  # squares are only a guess there
        return None
    enough = (term for term in terms if term.gain >= _ENOUGH * best.gain)
    return min(enough, key=lambda term: (term.cost, -term.gain))
