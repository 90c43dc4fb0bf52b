"""Finds a stray code, or a few rows, that decide the fit or make its rejection.

docs/methods.md, "Rows before forms", has the rules.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import takewhile

import numpy as np

from .._results.findings import RowsNote
from .._statistics.scan.scanned_fit import ScannedFit
from .._statistics.scan.variables import Variable
from .._types import Array, Indices
from .samples import MOST_ROWS, FitSample, Rescanner

_MOST_SINGLE_ROWS = 5
_DISAGREEMENT = 30.0  # a χ² between some rows and the fit to the others
_GROSS = 100.0  # the same χ², for each row of a few gross outliers
_STRONG_PULL = 50.0  # the χ² of the change that some rows make in the coefficients


@dataclass(frozen=True)
class SuspectRows:
    """Rows that decide a fit or cause its rejection, and the model without them."""

    rows: Indices
    variable: str | None  # the one in which they lie far out
    value: float | None  # if they all have that one
    is_long_tail: bool  # whether they are ordinary on the log scale
    decide_fit: bool
    pval: float  # the scan's, without them
    rest: FitSample
    may_be_misfit: bool = False  # whether a better form could still explain them

    @property
    def note(self) -> RowsNote:
        return RowsNote(self.variable, self.value, self.is_long_tail, self.decide_fit, self.pval)


def _looks_like_code(value: float) -> bool:
    """Whether a value is a usual code for a missing one, such as 99, 9998 or −1."""
    digits = f"{abs(value):g}".replace(".", "")
    return value == -1 or (
        digits[:-1].strip("9") == "" and digits[-1] in "789" and (value < 0 or len(digits) > 1)
    )


def _is_ordinary_in_logs(values: Array, outlying: Array) -> bool:
    """Whether the outlying values come close to the others once all are logged."""
    if min(values.min(), outlying.min()) < 0:
        return False
    shift = np.median(values[values > 0]) / 10 if min(values.min(), outlying.min()) == 0 else 0
    logs = np.log(values + shift)
    gap = max(
        np.log(outlying.min() + shift) - logs.max(), logs.min() - np.log(outlying.max() + shift)
    )
    return bool(gap < 0.35 * np.ptp(logs))


def stray_values(values: Array) -> Iterator[Indices]:
    """The rows of the last few values at either end, where a wide gap sets them apart."""
    for sign in (1, -1):
        rest, ends = sign * values, []
        for _ in range(4):
            ends.append(rest.max(initial=-np.inf))
            rest = rest[rest < ends[-1]]
        if len(rest) < 10 or not np.ptp(rest):
            return
        last = int(np.argmax(-np.diff(ends)))
        gap, width = ends[last] - ends[last + 1], ends[last + 1] - rest.min()
        is_out = sign * values >= ends[last]
        count, is_code = is_out.sum(), _looks_like_code(sign * ends[last])
        needed = (
            0.25 if is_code and count >= 3 else 0.6 if is_code or count >= 5 * (last + 1) else 1
        )
        if gap < needed * width or count > len(values) / 4:
            continue
        if (
            is_code
            or count >= 3 * (last + 1)
            or not _is_ordinary_in_logs(values[~is_out], values[is_out])
        ):
            yield np.flatnonzero(is_out)


def _is_a_mass_point(values: Array, nobs: int) -> bool:
    """Whether stray values are too many, and too unlike a code, to be anything but real."""
    is_code = all(one == float(f"{one:.0e}") or _looks_like_code(one) for one in np.unique(values))
    return len(values) > max(12, nobs / 20) and not is_code


def _stray_codes(fit: ScannedFit, outcome: Variable | None) -> Iterator[tuple[Variable, Indices]]:
    """Each numeric variable's rows whose value is set apart, and may be a code or an error."""
    for one in fit.variables + ([outcome] if outcome else []):
        if one.labels is None and one.origin is None:
            for rows in stray_values(one.values):
                if not _is_a_mass_point(one.values[rows], fit.nobs):
                    yield one, rows


def _moves_the_fit(fit: ScannedFit, rest: ScannedFit, kept: Indices) -> bool:
    """Whether the other rows' fitted values move by much, and beyond chance."""
    change = (fit.residuals[kept] - rest.residuals) * rest.root_weights
    variance = np.mean(rest.white_residuals**2) + 1e-300
    return bool(change @ change / variance > max(_DISAGREEMENT, 0.02 * len(kept)))


class _Deletions:
    """What leaving out some rows would do to a least-squares fit, from its hat matrix alone."""

    def __init__(self, fit: ScannedFit) -> None:
        self._basis, self._residuals = fit.white_projection.basis, fit.white_residuals
        self._degrees_of_freedom = fit.nobs - fit.projection.rank
        self._is_usable = fit.projection.inflation > 0

    def _hat(self, rows: Indices) -> Array:
        return self._basis[rows] @ self._basis[rows].T

    def effect(self, rows: Indices) -> tuple[float, float, float]:
        """Three measures of what leaving out these rows would change.

        They are the rows' χ² against the fit to the others, their largest share of the information
        on any coefficient, and the mean square by which they move the other rows' fitted values,
        over the variance.
        """
        shares, directions = np.linalg.eigh(self._hat(rows))
        own = np.square(self._residuals[rows] @ directions)[shares < 1 - 1e-9]
        shares = shares[shares < 1 - 1e-9]
        total = self._residuals @ self._residuals
        drop = own @ (1 / (1 - shares))
        variance = max(total - drop, 1e-12 * total) / max(self._degrees_of_freedom - len(rows), 1)
        moved = own @ (shares / (1 - shares)) / (len(self._residuals) - len(rows))
        return drop / variance, shares.max(initial=0), moved / variance

    def in_turn(self, count: int, *, by_leverage: bool) -> Iterator[tuple[Indices, float]]:
        """Ever more rows, each the most extreme once the earlier are gone, with its leverage."""
        basis = self._basis
        residuals = self._residuals.copy()
        chosen = list[int]()
        inverse = np.eye(basis.shape[1])
        leverage = np.einsum("ij,ij->i", basis, basis)
        for _ in range(count):
            is_open = self._is_usable & (leverage < 1 - 1e-9)
            is_open[chosen] = False
            cook = residuals**2 * leverage / (1 - leverage.clip(0, 1 - 1e-9)) ** 2
            row = int(np.argmax(np.where(is_open, leverage if by_leverage else cook, -1)))
            if not is_open[row]:
                return
            chosen.append(row)
            own, pull = leverage[row], inverse @ basis[row]
            yield np.sort(chosen), own
            shared = basis @ pull
            residuals += shared * residuals[row] / (1 - own)
            leverage = leverage + shared**2 / (1 - own)
            inverse = inverse + np.outer(pull, pull) / (1 - own)


def _can_delete_rows(fit: ScannedFit) -> bool:
    """Whether `_Deletions` applies: the fit is least squares, and its errors can be outlying."""
    has_outliers = fit.noise not in ("fixed", "binary")
    return has_outliers and fit.projection.is_orthogonal and not fit.is_held_out


def _influential(fit: ScannedFit) -> tuple[Indices, bool] | None:
    """A few rows that disagree with the others, and whether they decide the fit."""
    count = min(_MOST_SINGLE_ROWS, (fit.nobs - fit.projection.rank) // 10)
    if not _can_delete_rows(fit):
        return None
    deletions = _Deletions(fit)
    far = [
        rows
        for rows, _ in takewhile(
            lambda one: one[1] > 0.4, deletions.in_turn(count, by_leverage=True)
        )
    ]
    found = [(rows, *deletions.effect(rows)) for rows in far[-1:]]
    pulling = [
        (rows, *deletions.effect(rows)) for rows, _ in deletions.in_turn(count, by_leverage=False)
    ]
    found += sorted(pulling, key=lambda one: 25 * len(one[0]) - one[1])[:1]
    for rows, chi_square, share, moved in found:
        if chi_square > _DISAGREEMENT + 10 * len(rows) and (share > 0.9 or moved > 0.5):
            return rows, True
    weaker = (one for one in found if one[1] > 20 * len(one[0]) and (one[2] > 0.5 or one[3] > 0.1))
    return next(((rows, False) for rows, *_ in weaker), None)


def _far_variable(fit: ScannedFit, rows: Indices) -> Variable | None:
    """The variable in which all the rows lie furthest beyond the others, if there is one."""

    def distance(one: Variable) -> float:
        rest = np.delete(one.values, rows)
        return float(np.abs(one.values[rows] - rest.mean()).min() / (rest.std() or np.inf))

    furthest = max((one for one in fit.variables if one.is_continuous), key=distance, default=None)
    return furthest if furthest is not None and distance(furthest) > 4 else None


def agree_with_the_others(fit: ScannedFit, rows: Indices) -> bool:
    """Whether the fit to the other rows predicts these to within chance."""
    return _Deletions(fit).effect(rows)[0] < 12 + 4 * len(rows)


def _fit_in_logs(fit: ScannedFit, outcome: Variable | None, rows: Indices) -> bool:
    """Whether the rows agree with the others in log y, which puts the fault on y's scale."""
    if outcome is None or outcome.values.min() <= 0:
        return False
    logged = replace(fit, residuals=fit.projection.residuals(np.log(outcome.values)))
    return agree_with_the_others(logged, rows)


def _follow_a_power_law(fit: ScannedFit, outcome: Variable | None, rows: Indices) -> bool:
    """Whether a log-log fit to the other rows predicts these, as it does the elephants' brains."""
    if outcome is None or outcome.values.min() <= 0 or fit.nobs > MOST_ROWS:
        return False
    continuous = [one.values for one in fit.variables if one.is_continuous]
    logs = [np.log(one) if one.min() > 0 else one for one in continuous]
    design = np.column_stack([np.ones(fit.nobs), *logs])
    target = np.log(outcome.values)
    kept = np.delete(np.arange(fit.nobs), rows)
    solving = np.linalg.pinv(design[kept])
    errors = target - design @ (solving @ target[kept])
    widening = np.sqrt(1 + np.square(design[rows[:50]] @ solving).sum(axis=1))
    return bool(np.max(np.abs(errors[rows[:50]]) / widening) < 3.5 * errors[kept].std())


def _gross_outliers(fit: ScannedFit, outcome: Variable | None) -> tuple[Indices, Variable] | None:
    """A few rows far out in one variable, which pull the coefficients and which no log explains.

    In a large sample they move few fitted values, but a search for terms would bend to fit them.
    """
    if outcome is None or fit.nobs > MOST_ROWS or not _can_delete_rows(fit):
        return None
    deletions, found, before = _Deletions(fit), None, 0.0
    for rows, _ in deletions.in_turn(_MOST_SINGLE_ROWS, by_leverage=False):
        chi_square, _, moved = deletions.effect(rows)
        far = _far_variable(fit, rows) if chi_square > before + _GROSS else None
        if far is None:
            break
        before = chi_square
        if moved * fit.nobs > _STRONG_PULL:
            found = rows, far
    if found is None:
        return None
    rows, far = found
    with_log = fit.extended(np.log1p((far.values - far.values.min()) / far.values.std())[:, None])
    is_explained = (
        agree_with_the_others(with_log, rows)
        or _fit_in_logs(fit, outcome, rows)
        or _follow_a_power_law(fit, outcome, rows)
    )
    return None if is_explained else found


def suspect_rows(
    sample: FitSample,
    outcome: Variable | None,
    is_rejected: bool,
    rescanner: Rescanner,
    level: float,
) -> SuspectRows | None:
    """The first set of stray codes or influential rows that changes the fit or the verdict."""
    fit = sample.fit
    codes = list(_stray_codes(fit, outcome))
    if codes and codes[-1][0] is outcome and _follow_a_power_law(fit, outcome, codes[-1][1]):
        codes = [one for one in codes if not np.isin(one[1], codes[-1][1]).all()]
    options: list[tuple[Indices, Variable | None, bool | None]] = []
    if codes:  # they go together, or each would hide what the others do
        options.append(
            (
                np.unique(np.concatenate([rows for _, rows in codes])),
                codes[0][0] if len(codes) == 1 else None,
                None,
            )
        )
    if fit.nobs <= MOST_ROWS and (found := _influential(fit)) is not None:
        far = _far_variable(fit, found[0])
        if far is not None or not (is_rejected and _fit_in_logs(fit, outcome, found[0])):
            options.append((found[0], far, found[1]))
    for rows, variable, decide_fit in options:
        kept = np.delete(np.arange(fit.nobs), rows)
        is_code = decide_fit is None
        if len(kept) < fit.projection.rank + 5 or not (is_code or decide_fit or is_rejected):
            continue
        rest = sample.at(kept)
        decide_fit = _moves_the_fit(fit, rest.fit, kept) if decide_fit is None else decide_fit
        if not decide_fit and not is_rejected:
            continue
        pval = rescanner.pvalue(rest.at_most(MOST_ROWS).fits)
        if not decide_fit and pval <= (level if is_code else 2 * level):
            continue
        if variable is None:
            names = " or ".join(dict.fromkeys(one.name for one, _ in codes)) if is_code else None
            return SuspectRows(rows, names, None, False, decide_fit, pval, rest, names is None)
        own = variable.values[rows]
        is_tail = not is_code and (
            _is_ordinary_in_logs(variable.values[kept], own)
            or (own.min() > 0 and _follow_a_power_law(fit, outcome, rows))
        )
        return SuspectRows(
            rows,
            variable.name,
            None if np.ptp(own) else float(own[0]),
            is_tail,
            decide_fit,
            pval,
            rest,
        )
    if is_rejected and (gross := _gross_outliers(fit, outcome)) is not None:
        rows, far = gross
        rest = sample.at(np.delete(np.arange(fit.nobs), rows))
        pval = rescanner.pvalue(rest.fits)
        return SuspectRows(rows, far.name, None, False, True, pval, rest, may_be_misfit=True)
    return None
