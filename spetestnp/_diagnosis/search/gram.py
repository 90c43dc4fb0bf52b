"""The inner products of all candidate terms, so that trying a model needs no pass over rows."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..._dependence.structure import Dependence
from ..._engine.cached import cached_property
from ..._engine.whitening import whitening
from ..._inference.leverage import prediction_errors
from ..._inference.sandwich import standard_errors
from ..._models.projections.projection import NO_RESIDUAL, Projection
from ..._statistics.scan.priors import orthonormalising
from ..._types import Array, Indices
from ..added_terms import Addition, Source, Term, term_columns
from ..samples import Sample

_ROUNDING = 1e-10  # of a column's squared length, below which the others already have it
_EXACT_FIT = 1e-13  # of the target's, below which a sum of squares is rounding


@dataclass(frozen=True)
class Gram:
    """The Gram matrix of some terms and targets, such as the outcome.

    Every column is projected off a base model, which no search changes, and has unit length.
    """

    source: Source
    base: Projection
    slopes: Array | None  # of the mean in the index, rows × 1
    whitening: Any = None  # the sparse matrix that prewhitens a column, as `base` has been
    blocks: tuple[Array, ...] = ()  # the white columns, each block as columns × rows
    matrix: Array = field(default_factory=lambda: np.zeros((1, 1)))  # column 0 is zero, and pads
    places: Mapping[Hashable, list[int]] = field(default_factory=dict)
    lengths: Mapping[Hashable, float] = field(default_factory=dict)  # of the targets, squared

    @classmethod
    def of(cls, sample: Sample, base: Projection, slopes: Array | None) -> "Gram":
        if (serial := sample.fit.dependence.filter) is None:
            return cls(sample.source, base, slopes)
        white = serial.applied(base)
        return cls(sample.source, white.projection, slopes, white.whitening)

    @property
    def freedom(self) -> int:
        return len(self.source.rows) - self.base.rank

    def _with(self, columns: Array, widths: Mapping[Hashable, int]) -> tuple["Gram", Array]:
        """With more columns, on the scale of the mean. Also gives their projected lengths."""
        columns = columns if self.whitening is None else self.whitening @ columns
        root = np.reshape(self.base.root_weights, (-1, 1))
        before = np.einsum("ij,ij,ik->j", columns, columns, root**2)
        white = np.multiply(self.base.residuals(columns).T, root.T, order="C")
        lengths = np.einsum("ij,ij->i", white, white)
        white /= np.sqrt(np.where(lengths > 1e-20 * before, lengths, np.inf))[:, None]
        cross = np.vstack([np.zeros((1, len(white))), *(block @ white.T for block in self.blocks)])
        ends = len(self.matrix) + np.cumsum(list(widths.values()))
        places = {
            key: list(range(end - width, end))
            for (key, width), end in zip(widths.items(), ends.tolist(), strict=True)
        }
        grown = replace(
            self,
            blocks=(*self.blocks, white),
            matrix=np.block([[self.matrix, cross], [cross.T, white @ white.T]]),
            places={**self.places, **places},
        )
        return grown, lengths

    def with_terms(self, terms: Iterable[Term]) -> "Gram":
        new = [term for term in dict.fromkeys(terms) if term not in self.places]
        if not new:
            return self
        by_term = [term_columns(term, self.source).T for term in new]
        stacked = np.concatenate(by_term)
        stacked /= np.abs(stacked).max(axis=1, keepdims=True).clip(1e-300)  # or squares overflow
        columns = stacked.T if self.slopes is None else stacked.T * self.slopes
        return self._with(columns, dict(zip(new, map(len, by_term), strict=True)))[0]

    def with_target(self, key: Hashable, values: Array) -> "Gram":
        grown, lengths = self._with(values[:, None], {key: 1})
        return replace(grown, lengths={**self.lengths, key: float(lengths[0])})

    def _indices(self, keys: Iterable[Hashable]) -> list[int]:
        return [column for key in keys for column in self.places[key]]

    def _whitening(self, columns: list[int]) -> Array:
        """The matrix, independent columns × columns, that makes the given columns orthonormal."""
        return whitening(self.matrix[np.ix_(columns, columns)], _ROUNDING)[0].T

    def rank(self, terms: Sequence[Term]) -> int:
        return len(self._whitening(self._indices(terms)))

    def fits(
        self, target: Hashable, shared: Sequence[Term], extras: Sequence[Sequence[Term]]
    ) -> tuple[Array, Indices]:
        """Regresses a target on the shared terms plus each list of extra terms, in turn.

        Returns the residual sum of squares and the rank of each regression.
        """
        shared_columns, known = self._indices(shared), set(shared)
        extra_columns = [
            self._indices(term for term in extra if term not in known) for extra in extras
        ]
        used = np.unique(
            [0, *self.places[target], *(column for block in extra_columns for column in block)]
        )
        # The Gram matrix of what the shared terms leave of the others is a Schur complement.
        explained = self._whitening(shared_columns) @ self.matrix[shared_columns][:, used]
        left = self.matrix[np.ix_(used, used)] - explained.T @ explained
        target_at = np.searchsorted(used, self.places[target][0])
        widths = np.array(list(map(len, extra_columns)))
        squares, ranks = (
            np.full(len(extra_columns), left[target_at, target_at]),
            np.full(len(extra_columns), len(explained)),
        )
        # Narrow and wide lists are padded apart, so that a few wide ones do not slow the many.
        is_wide = widths > widths.mean()
        is_narrow = (widths > 0) & ~is_wide
        for group in filter(len, (np.flatnonzero(is_narrow), np.flatnonzero(is_wide))):
            padded = np.zeros((len(group), widths[group].max()), dtype=np.intp)
            for row, position in zip(padded, group, strict=True):
                row[: widths[position]] = extra_columns[position]
            padded = np.searchsorted(used, padded)
            rotation = orthonormalising(
                left[padded[:, :, None], padded[:, None]], np.full(padded.shape, _ROUNDING)
            )
            squares[group] -= np.square(rotation @ left[padded, target_at][:, :, None]).sum(
                axis=(1, 2)
            )
            ranks[group] += rotation.any(axis=2).sum(axis=1)
        return squares.clip(_EXACT_FIT) * self.lengths[target] + 1e-300, ranks

    @cached_property
    def _white(self) -> list[Array]:
        """The white columns by their places in the matrix, whose first is zero."""
        return [np.zeros(len(self.source.rows)), *(row for block in self.blocks for row in block)]

    def _basis(self, terms: Sequence[Term]) -> Array:
        """Orthonormal white columns, as columns × rows, that span what the terms add."""
        places = [0, *self._indices(terms)]
        return self._whitening(places) @ np.array([self._white[place] for place in places])

    def squares_without(
        self, target: Hashable, terms: Sequence[Term], clusters: Indices | None
    ) -> Array:
        """A regression's residual sum of squares once each row, or cluster, is left out.

        It is infinite where that leaves one of the terms without data.
        """
        basis, base = self._basis(terms), self.base
        residuals = self._white[self.places[target][0]]
        residuals = residuals - (basis @ residuals) @ basis
        if clusters is None:
            of_base = np.divide(
                1, base.inflation, np.ones(len(residuals)), where=base.inflation > 0
            )
            shares = of_base - np.einsum("ij,ij->j", basis, basis)  # one less the leverage
            removed = np.where(
                shares > NO_RESIDUAL, residuals**2 / shares.clip(NO_RESIDUAL), np.nan
            )
        else:
            root = np.reshape(base.root_weights, (-1, 1))
            both = np.hstack([base.basis, basis.T / root]), np.hstack([base.dual, basis.T * root])
            projection = Projection(*both, base.root_weights, base.groups)
            errors = prediction_errors(projection, residuals / root[:, 0], clusters) * root[:, 0]
            removed = np.bincount(clusters, residuals * errors).astype(float)
        left = (residuals @ residuals - removed).clip(_EXACT_FIT) * self.lengths[target] + 1e-300
        return np.nan_to_num(left, nan=np.inf)

    def additions(self, present: Sequence[Term], terms: Sequence[Term]) -> tuple[Addition, ...]:
        """Those of the terms that add a column to the present ones and to the terms before them."""
        all_terms = list(dict.fromkeys([*present, *terms]))
        gram = self.with_terms(all_terms)
        columns = gram._indices(all_terms)
        matrix = gram.matrix[np.ix_(columns, columns)][None]
        is_new = orthonormalising(matrix, np.full((1, len(columns)), _ROUNDING))[0].any(axis=1)
        masks = np.split(
            np.asarray(is_new), np.cumsum([len(gram.places[term]) for term in all_terms])
        )
        return tuple(
            Addition(term, tuple(mask.tolist()))
            for term, mask in zip(all_terms, masks, strict=False)
            if mask.any() and term not in present
        )

    def design_effect(
        self, target: Hashable, terms: Sequence[Term], dependence: Dependence
    ) -> float:
        """How much dependence and unequal variances inflate the gain of a useless column.

        It is Rao and Scott's (1981) second-order mean of the ratios of the columns' robust
        variances to their classical ones, once the target and they are regressed on `terms`.
        """
        gram = self.with_terms(terms)
        # The blocks lack the matrix's column of zeros, so each place there is one less.
        white, basis = np.concatenate(gram.blocks), gram._basis(terms)
        white -= (white @ basis.T) @ basis
        errors = white[gram.places[target][0] - 1]
        lengths = np.einsum("ij,ij->i", white, white)
        is_candidate = lengths > _ROUNDING
        is_candidate[np.array(gram._indices(gram.lengths)) - 1] = False
        if not is_candidate.any() or not errors.any():
            return 1.0
        robust = standard_errors((white[is_candidate] * errors).T, dependence) ** 2
        ratios = robust / lengths[is_candidate] / np.mean(errors**2)
        return max(1.0, float(ratios @ ratios / (ratios.sum() + 1e-300)))
