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
    NoiseNote,
    RowsNote,
    VariableRow,
    Variance,
)
from .frozen import FrozenResult
from .subplots import Subplot


def _from_format_4(state: dict[str, Any]) -> dict[str, Any]:
    """The state of formats 2 to 4 as it is stored today."""
    migrated = {"time": None, **state}
    if "_panels" in state:
        migrated["_subplots"] = migrated.pop("_panels")
    rows, dependence, acted_on = state.get("_rows"), state.get("_dependence"), []
    if rows is not None and not rows.look_genuine:
        acted_on.append("leave out the suspect rows")
    if dependence is not None:
        migrated["_dependence"] = dependence._replace(is_series="lags=" in dependence.argument)
        if "_fingerprint" in state:  # the advice of format 3 ignored the dependence
            acted_on.append("allow for the correlation")
    if acted_on:
        caveat = f"An earlier release stored this. Its advice and effects {' and '.join(acted_on)}."
        migrated["_caveats"] = (*state.get("_caveats", ()), caveat)
    return migrated


def _with_old_advice(state: dict[str, Any]) -> dict[str, Any]:
    """Formats 4 and 5 kept two figures beside their alternatives, which become sentences."""
    migrated = dict(state)
    closest, flexible = migrated.pop("_closest", None), migrated.pop("_flexible_error", None)
    sentences = []
    if closest is not None and closest.share is not None:
        sentences.append(
            f"The likeliest change is for {closest.where} ({closest.form}), which would remove "
            f"{closest.share:.1%} of the error."
        )
    if flexible is not None:
        sentences.append(f"A flexible model has {flexible:.2f} times your cross-validated error.")
    if state.get("_is_cox"):
        migrated["_loss"] = "deviance"
    return migrated | {"_caveats": (*state.get("_caveats", ()), *sentences)}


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
    _bound: BoundNote | None = None
    _table: tuple[VariableRow, ...] = ()
    _spread: tuple[str, float] | None = None  # whose standard deviation a bound is set beside
    # Format 4 has none of the fields below.
    time: str | None = None
    too_few_clusters: tuple[str, ...] = ()
    _has_offset: bool = False  # among `x_names`
    _loss: str = "error"  # what was cross-validated
    # Format 5 has none of the fields below.
    _noise: NoiseNote | None = None
    _errors_allow_for_dependence: bool = False  # the user's own standard errors
    _is_misfit_trivial: bool = False
    _next_step: str = ""  # a call that draws the misfit
    _is_nonlinear: bool = False
    _can_refit: bool = True

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(_with_old_advice(state if "time" in state else _from_format_4(state)))

    def _is_rejected_at(self, pval: float) -> bool:
        return pval <= self.level

    def _overturns(self, pval: float) -> bool:
        """Whether another p-value falls on the other side of the level."""
        return self._is_rejected_at(pval) != self._is_rejected_at(self.pval)

    @property
    def _recommended(self) -> Alternative | None:
        if self._alternatives:
            return None if self._alternatives[0].is_typed else self._alternatives[0]
        if not self.terms:
            return None
        # Format 2 kept only the suggested formula, and not the number of its columns.
        return Alternative(self.suggested_formula, None, 0, self.mended_pval, 1 - self.misfit)
