"""The scan as a test: the log of the weighted mean of its members' Bayes factors."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ..._engine.running import budget
from ..._engine.running.workers import Workers
from ..._inference import bootstrap
from ..._inference.details import Details, VariableDetails, shown_as
from ..._inference.problem import Problem
from ..._inference.statistic import Definition, Statistic
from ..._inputs.regressors import Regressors
from ..._options.drawing import Resampling
from ..._options.given import Options
from ..._types import Array, Indices
from .scanner import BLOCKS, Scanner, log_total, seconds_to_make
from .subject import Subject

LARGE = 4096  # rows, beyond which draws are made on blocks of them
_DRAWN_ELEMENTS = 2**20


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ScanDetails(Details):
    nfeatures: int | None = shown_as("Features scanned")
    nblocks: int | None = shown_as("Blocks drawn")


def blocks_of(subject: Subject, lags: int | None = None) -> Indices:
    """Independent blocks, which keep a cluster, or a stretch of a time series, in one piece."""
    rows = np.arange(subject.nobs)
    if lags is not None:
        return rows // max(-(-subject.nobs // BLOCKS), 5 * (lags + 1))
    return (rows if subject.units is None else subject.units) % BLOCKS


def drawn_in_blocks(
    scanner: Scanner, blocks: Indices, resampling: Resampling, streams: bootstrap.Streams
) -> Iterator[Array]:
    """The evidence by place in each batch of draws."""
    draw = bootstrap.wild_errors(np.ones(blocks.max() + 1), resampling.multipliers, streams)
    return (scanner.of_multipliers(draw(some)) for some in budget.slices(resampling.draws, 256))


class Scan(Statistic):
    def __init__(self, problem: Problem, options: Options, *, keeps_places: bool = False) -> None:
        self.problem = problem
        self.subject, resampling = Subject.of(problem), problem.settings.resampling
        self._blocks = None
        is_wild = resampling is None or (resampling.scheme == "wild" and resampling.law != "given")
        if (
            self.subject.nobs > LARGE
            and is_wild
            and problem.settings.execution.algorithm != "exact"
        ):
            self._blocks = blocks_of(self.subject, problem.lags)
        self.draws_alone = self._blocks is not None
        count = len(self.subject.variables)
        self._width = min(50 * count + 2 * count**2 + 200, 600 + 2 * 10**8 // self.subject.nobs)
        if self._blocks is None:
            budget.require_memory(
                24 * self.subject.nobs * self._width,
                "Use boot='wild' with its own multipliers, and leave algorithm at 'auto'.",
            )
        self.by_place: list[Array] = []  # the draws' evidence, for a diagnosis to rank
        self._keeps_places = keeps_places

    def seconds(self, columns: int, passes: int) -> float:
        rows = self.subject.nobs if self._blocks is None else BLOCKS
        drawing = (
            self._width * columns * (4 * rows * budget.FLOP_SECONDS + 10 * budget.PASS_SECONDS)
        )
        return seconds_to_make(self.subject.nobs, self._width) + drawing

    @property
    def regressors(self) -> Regressors:
        """For the smooth bootstrap, whose variances are local in the coded variables."""
        return self.problem.regressors

    @property
    def is_dear_per_batch(self) -> bool:
        return False

    def _total(self, evidence: Array) -> Array:
        return log_total(evidence) if len(evidence) else np.zeros(evidence.shape[1])

    def observe(self, workers: Workers) -> float:
        self.scanner = Scanner(self.subject, self.problem.errors, self._blocks, workers)
        return float(self._total(self.scanner.observed[:, None])[0])

    def _totals(self, batches: Iterable[Array]) -> Array:
        totals = []
        for evidence in batches:
            totals.append(self._total(evidence))
            self.by_place += [evidence] * self._keeps_places
        return np.concatenate(totals)

    def draw(self, residuals: Array, workers: Workers, outcomes: Array | None = None) -> Array:
        pieces = budget.slices(residuals.shape[1], max(64, _DRAWN_ELEMENTS / self._width))
        return self._totals(self.scanner.of_residuals(residuals[:, some]) for some in pieces)

    def draw_alone(self, resampling: Resampling) -> Array:
        assert self._blocks is not None
        return self._totals(
            drawn_in_blocks(self.scanner, self._blocks, resampling, self.problem.streams)
        )

    def is_saturated(self) -> bool:
        return not self.scanner.places

    def details(self) -> list[Details]:
        names = tuple(one.name for one in self.subject.variables)
        blocks = None if self._blocks is None else int(self._blocks.max()) + 1
        return [
            VariableDetails(x_names=names, fixed_effects=self.problem.raw_variables.left_out),
            ScanDetails(nfeatures=len(self.scanner.scores), nblocks=blocks),
        ]


def _pooled_over_categories(values: Array) -> Array:
    return log_total(values) - np.log(len(values))


TEST = Definition("scan", "Scan test", Options, Scan, combine=_pooled_over_categories)
