"""What a diagnosis stores. Its class and its text are both built on this."""

from dataclasses import dataclass
from typing import Any

from .findings import (
    Alternative,
    BoundNote,
    Change,
    DependenceNote,
    Effect,
    Finding,
    RowsNote,
    VariableRow,
    Variance,
)
from .frozen import FrozenResult
from .subplots import Subplot


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DiagnosisFields(FrozenResult):
    stat: float
    pval: float
    level: float
    suggested_formula: str | None
    terms: tuple[str, ...]
    mended_pval: float
    misfit: float
    misfit_interval: tuple[float, float]
    nobs: int
    nboot: int
    x_names: tuple[str, ...]
    y_name: str
    fixed_effects: tuple[str, ...]
    claim: str | None
    _findings: tuple[Finding, ...]
    _subplots: tuple[Subplot, ...]
    _unit: str  # of the residuals
    # Format 2 has none of the fields below.
    influential: tuple[Any, ...] = ()
    variance: Variance | None = None
    clustered_by: tuple[tuple[str, int], ...] = ()
    lags: int | None = None
    unscanned: tuple[str, ...] = ()
    _alternatives: tuple[Alternative, ...] = ()
    _effects: tuple[Effect, ...] = ()
    _rows: RowsNote | None = None
    _dependence: DependenceNote | None = None
    _caveats: tuple[str, ...] = ()
    _is_held_out: bool = False
    _is_cox: bool = False
    _assumes_unit_dispersion: bool = False
    # Format 3 has none of the fields below.
    prewhitened: tuple[float, ...] | None = None
    prewhitened_along: str | None = None
    _changes: tuple[Change, ...] = ()
    _closest: Change | None = None  # the best change, where none is worth making
    _bound: BoundNote | None = None
    _fingerprint: Any = None  # of the diagnosed fit
    _table: tuple[VariableRow, ...] = ()
    _spread: tuple[str, float] | None = None  # whose standard deviation a bound is set beside

    def __setstate__(self, state: dict[str, Any]) -> None:
        renamed = {"_panels": "_subplots"}  # as formats 2 and 3 name it
        super().__setstate__({renamed.get(name, name): one for name, one in state.items()})

    @property
    def _verdict_pval(self) -> float:
        """The p-value once suspect rows are set aside, and undeclared dependence is allowed for."""
        if self._dependence is not None:
            return self._dependence.pval
        return self.pval if self._rows is None or self._rows.are_kept else self._rows.pval

    @property
    def _recommended(self) -> Alternative | None:
        if self._alternatives or not self.terms:
            return next((one for one in self._alternatives[:1] if not one.is_typed), None)
        # Format 2 kept only the suggested formula, and not the number of its columns.
        return Alternative(self.suggested_formula, None, 0, self.mended_pval, 1 - self.misfit)
