"""The inner products of all candidate terms, so that trying a model needs no pass over rows."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..._engine.codes import sums_by
from ..._models.projections.projection import Projection
from ..._statistics.scan.priors import orthonormalising
from ..._types import Array, Indices, Mask
from ..samples import TermInputs
from .terms import Term

_LEAST_SHARE = 1e-10  # of a column's squared length, below which the others already have it


class Gram:
    """The Gram matrix of the candidate terms and the targets, such as the outcome.

    Every column is projected off a base model, which no candidate changes, and has unit length. See
    docs/methods.md, "The search".
    """

    def __init__(self, source: TermInputs, base: Projection, slopes: Array | None) -> None:
        self._source, self._base, self._slopes = source, base, slopes
        self._root = np.reshape(base.root_weights, (-1, 1))
        self.freedom = len(source.rows) - base.rank
        self._blocks: list[Array] = []  # each is columns × rows
        self._matrix = np.zeros((1, 1))  # column 0 is zero, and pads
        self._places: dict[Any, list[int]] = {}
        self.lengths: dict[Any, float] = {}  # of targets, squared

    def _append(self, columns: Array) -> Array:
        """Adds columns to the matrix, and returns their squared lengths after projection.

        `columns` is rows × columns, on the scale of the mean.
        """
        before = np.square(columns * self._root).sum(axis=0)
        white = np.ascontiguousarray((self._base.residuals(columns) * self._root).T)
        lengths = np.einsum("ij,ij->i", white, white)
        white /= np.sqrt(np.where(lengths > 1e-20 * before, lengths, np.inf))[:, None]
        cross = np.vstack([np.zeros((1, len(white))), *(block @ white.T for block in self._blocks)])
        self._matrix = np.block([[self._matrix, cross], [cross.T, white @ white.T]])
        self._blocks.append(white)
        return lengths

    def add(self, terms: Iterable[Term]) -> None:
        """Makes the columns of any terms that are not yet in the matrix."""
        new = [one for one in dict.fromkeys(terms) if one not in self._places]
        count = len(self._matrix)
        if not new:
            return
        with np.errstate(all="ignore"):
            made = [one.make(self._source) for one in new]
        for term, columns in zip(new, made, strict=True):
            self._places[term] = list(range(count, count := count + columns.shape[1]))
        # Built as columns × rows, where each is one piece of memory.
        stacked = np.concatenate([one.T for one in made])
        stacked /= np.maximum(stacked.max(axis=1), -stacked.min(axis=1)).clip(1e-300)[:, None]
        stacked[~np.isfinite(stacked).all(axis=1)] = 0
        self._append(stacked.T if self._slopes is None else stacked.T * self._slopes)

    def add_target(self, key: Any, values: Array) -> None:
        if key not in self._places:
            self._places[key] = [len(self._matrix)]
            self.lengths[key] = float(self._append(values[:, None])[0])

    def _indices(self, terms: Iterable[Any]) -> list[int]:
        return [column for one in terms for column in self._places[one]]

    def _whitening(self, columns: list[int]) -> Any:
        """The matrix, independent columns × columns, that makes the given columns orthonormal."""
        values, vectors = np.linalg.eigh(self._matrix[np.ix_(columns, columns)])
        return (vectors[:, values > _LEAST_SHARE] / np.sqrt(values[values > _LEAST_SHARE])).T

    def fits(
        self, target: Any, core: Sequence[Term], extras: Sequence[Sequence[Term]]
    ) -> tuple[Array, Indices]:
        """Regresses a target on the core plus each list of extra terms, in turn.

        Returns the residual sum of squares and the rank of each regression.
        """
        self.add([*core, *(term for one in extras for term in one)])
        inside = self._indices(core)
        own = [self._indices(one) for one in extras]
        used = np.unique([0, *self._places[target], *(column for one in own for column in one)])
        explained = self._whitening(inside) @ self._matrix[inside][:, used]
        left = self._matrix[np.ix_(used, used)] - explained.T @ explained
        at = np.searchsorted(used, self._places[target][0])
        widths = np.array(list(map(len, own)))
        squares = np.full(len(own), left[at, at])
        ranks = np.full(len(own), len(explained))
        # Narrow and wide lists are padded apart, so that a few wide ones do not slow the many.
        for some in filter(len, (np.flatnonzero(widths <= 3), np.flatnonzero(widths > 3))):
            padded = np.zeros((len(some), max(1, widths[some].max())), dtype=np.intp)
            for row, position in zip(padded, some, strict=True):
                row[: widths[position]] = own[position]
            padded = np.searchsorted(used, padded)
            rotation = orthonormalising(
                left[padded[:, :, None], padded[:, None]], np.full(padded.shape, _LEAST_SHARE)
            )
            squares[some] -= np.square(rotation @ left[padded, at][:, :, None]).sum(axis=(1, 2))
            ranks[some] += rotation.any(axis=2).sum(axis=1)
        return squares.clip(1e-13) * self.lengths[target], ranks

    def new_columns(self, terms: Sequence[Term]) -> list[Mask]:
        """A mask for each term, of the columns that the earlier terms do not already have."""
        self.add(terms)
        columns = self._indices(terms)
        gram = self._matrix[np.ix_(columns, columns)][None]
        is_new = orthonormalising(gram, np.full((1, len(columns)), _LEAST_SHARE))[0].any(axis=1)
        return np.split(np.asarray(is_new), np.cumsum([len(self._places[one]) for one in terms]))[
            :-1
        ]

    def variance_ratio(self, target: Any, terms: Sequence[Term], units: Indices | None) -> float:
        """How much clustered errors or unequal variances inflate the gain of a useless term."""
        inside, at = self._indices(terms), self._places[target][0]
        probes = np.unique(np.linspace(1, len(self._matrix) - 1, 40).astype(np.intp))
        starts = np.cumsum([1, *map(len, self._blocks)])

        def rows_of(columns: Iterable[int]) -> Array:
            blocks = ((j, np.searchsorted(starts, j, "right") - 1) for j in columns)
            return np.array([self._blocks[b][j - starts[b]] for j, b in blocks]).reshape(
                -1, len(self._source.rows)
            )

        basis = self._whitening(inside) @ rows_of(inside)
        left = rows_of([at, *probes])
        left -= (left @ basis.T) @ basis
        errors, left = left[0], left[1:][probes != at]
        lengths = np.einsum("ij,ij->i", left, left)
        own = (
            np.square(left) @ errors**2
            if units is None
            else np.square(sums_by(units, errors) @ left.T).sum(axis=0)
        )
        ratios = (own / (lengths * np.mean(errors**2) + 1e-300))[lengths > 1e-8]
        return max(1.0, float(np.quantile(ratios, 0.7))) if len(ratios) else 1.0
