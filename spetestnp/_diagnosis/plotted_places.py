"""Chooses the curves that a diagnosis draws, and says where predictions are off."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._curves.binned_regression import NoCurveError
from .._curves.binning import as_levels
from .._curves.estimate import CurveEstimate, has_curves, outcome_label
from .._dependence.structure import Dependence
from .._engine.running.budget import PASS_SECONDS
from .._engine.running.workers import Workers
from .._inputs.raw_variable import Variable
from .._models.fitting.index_fit import IndexFit
from .._results.display import number_text, pvalue_statement
from .._results.findings import Finding, VariableRow
from .._results.subplots import Subplot
from .._statistics.scan.scanned_fit import ScannedFit
from .._types import Array, Indices
from .samples import Sample
from .search.judging import Candidate
from .search.scales import OWN_SCALE

_MOST_SUBPLOTS = 3
_MOST_MARKS = 50
_SECONDS_PER_ROW = 1000 * PASS_SECONDS  # of one subplot, to decide whether workers would pay


class Place(NamedTuple):
    """Where to look: along these variables, or else the predictions, or a variable over time."""

    names: tuple[str, ...]
    is_over_time: bool = False


def _axes(names: Sequence[str], sample: Sample) -> tuple[Variable, Variable | None]:
    """The variable to draw along, which is the one with most values, and the one to split by."""
    fit, known = sample.fit, sample.source.variables
    if not names:
        index = None if fit.is_held_out else fit.index
        return index or Variable("Predicted", fit.mean), None
    along, *others = sorted(
        (known[name] for name in names),
        key=lambda one: (one.labels is not None, -min(one.n_distinct, 20)),
    )
    if len(others) < 2:
        return along, next(iter(others), None)
    first, second = (as_levels(one, 3, fit.residuals) for one in others)
    labels = tuple(f"{a}, {b}" for a in first.labels or () for b in second.labels or ())
    codes = first.values * len(second.labels or ()) + second.values
    return along, Variable(f"{first.name}, {second.name}", codes, labels)


def _over_time(fit: ScannedFit, variable: Variable, title: str) -> Subplot:
    """Scaled Schoenfeld residuals: how the variable's coefficient departs from a constant."""
    cox = fit.cox
    assert cox is not None
    events, values = cox.risk_sets.events, variable.coded(1).T
    values = values / (values.std() if variable.is_continuous else np.ptp(values))
    residuals = (values[events] - cox.risk_set_means(values))[:, 0]
    scaled, time = residuals / np.mean(residuals**2), Variable("time", cox.risk_sets.time[events])
    weights = cox.row_weights[events]
    found = CurveEstimate.of_means(scaled, 0 * scaled, weights, time, None, Dependence())
    unit = "per standard deviation" if variable.is_continuous else "between its levels"
    return found.subplot(title, f"Change in the log hazard ratio\n{unit}")


def _predictions(advised: Candidate | None, typed_fit: ScannedFit) -> Array | None:
    """The advised model's predictions of the typed outcome."""
    if advised is None:
        return None
    fit = advised.fits[0]
    if isinstance(fit.index_fit, IndexFit) and typed_fit.index_fit is not None:
        return advised.recipe.scale.on_typed_scale(fit.mean, fit.index_fit, typed_fit.index_fit)
    return typed_fit.mean + typed_fit.residuals - fit.residuals


def _subplot(
    place: Place, title: str, sample: Sample, advised: Candidate | None
) -> tuple[Subplot, Array | None]:
    """The plot of one place, and each row's height in it, for marking the suspect ones."""
    model, fit = sample.model, sample.fit
    (along, by), predicted = _axes(place.names, sample), _predictions(advised, fit)
    if has_curves(model) and (place.names or model.is_held_out):
        try:
            found = CurveEstimate.of_fit(model, fit, along, by)
            cox = advised.fits[0].cox if advised else None
            subplot = found.subplot(
                title, outcome_label(model), cox.predictor if cox else predicted
            )
            return subplot, None if fit.cox else model.outcome
        except NoCurveError:
            title += "\n(residuals, as no curve could be estimated)"
    # Without a curve, the residuals' means still show what the model misses.
    scale = 1.0 if fit.cox is None else fit.mean.clip(1e-9)
    weights = fit.weights if fit.cox is None else scale * fit.cox.row_weights
    residuals = fit.residuals / scale
    found = CurveEstimate.of_means(residuals, 0 * residuals, weights, along, by, fit.dependence)
    label = model.residual_label or f"Departure in {model.outcome_name}"
    gains = None if predicted is None else (predicted - fit.mean) / scale
    return found.subplot(title, label, gains), None if fit.cox else model.residuals


def _places(
    findings: Sequence[Finding],
    table: Sequence[VariableRow],
    advised: Candidate | None,
    level: float,
) -> Iterator[Place]:
    """What is to be mended, or else what fails, or else the variables that come closest to it."""
    failing = [one for one in findings if one.pval <= level and not one.repeats_stronger]
    yield from (Place(one.variables, True) for one in failing if one.kind == "time")
    # A finding has a direction if it is of predictions, whose calibration is worth a plot.
    located = (one for one in failing if one.variables or (one.direction and one.kind != "joint"))
    named = [one.variables for one in located if one.kind != "time"]
    closest = sorted((one for one in table if one.bound), key=lambda one: (one.pval, -one.size))
    if advised is not None:
        changes, order = advised.changes, [(one.name,) for one in closest]
        mended = [one.variables for one in sorted(changes.products)]
        mended += [(slot.variable,) for slot, _ in sorted(changes.forms) if slot.variable]
        ranks = {frozenset(one): i for i, one in reversed(list(enumerate([*named, *order])))}
        mended.sort(key=lambda one: ranks.get(frozenset(one), len(ranks)))
        # Another scale mends places without naming them.
        is_on_own_scale = mended and advised.recipe.scale == OWN_SCALE
        named = (
            mended if is_on_own_scale else [*mended, *(one for one in named if one not in mended)]
        )
    yield from map(Place, named)
    if not named and any(not one.variables and one.kind != "joint" for one in failing):
        yield Place(())
    if not named and not any(one.kind == "time" for one in failing):
        yield from [Place((one.name,)) for one in closest] or [Place(findings[0].variables)]


def subplots_of(
    findings: Sequence[Finding],
    table: Sequence[VariableRow],
    advised: Candidate | None,
    whole: Sample,
    sample: Sample,
    suspects: Indices,
    level: float,
    nboot: int,
    workers: Workers,
) -> list[Subplot]:
    """The plots of a diagnosis. The `suspects` among the `whole` model's rows are marked."""
    known, advised = sample.source.variables, None if sample.fit.is_held_out else advised
    pvalues = {Place((one.name,)): one.adjusted for one in table}
    pvalues |= {Place(one.variables, one.kind == "time"): one.pval for one in findings[::-1]}
    places = dict.fromkeys(_places(findings, table, advised, level) if findings else ())
    drawable = (one for one in places if all(np.ptp(known[name].values) for name in one.names))

    def draw(place: Place) -> Subplot:
        title = " × ".join(place.names + ("time",) * place.is_over_time) or "the predictions"
        if place in pvalues:
            title += f", adjusted {pvalue_statement(pvalues[place], nboot)}"
        if place.is_over_time:
            return _over_time(sample.fit, known[place.names[0]], title)
        subplot, heights = _subplot(place, title, sample, advised)
        along = whole.source.variables.get(_axes(place.names, sample)[0].name)
        rows = suspects[:_MOST_MARKS].tolist()
        along = along or _axes((), whole)[0]
        marks = ((float(along.values[i]), None if heights is None else heights[i]) for i in rows)
        return subplot if subplot.ticks else subplot._replace(suspects=tuple(dict.fromkeys(marks)))

    tasks = [(place,) for place in drawable][:_MOST_SUBPLOTS]
    return workers.nearby().map(draw, tasks, len(tasks) * sample.fit.nobs * _SECONDS_PER_ROW)


def direction_of(finding: Finding, sample: Sample) -> str:
    """Where held-out predictions are most plainly too high or too low."""
    model = sample.model
    if finding.kind == "level":
        gap = np.average(model.residuals, weights=model.weights)
        return f"too {'low' if gap > 0 else 'high'} by {abs(gap):.2g} on average"
    found = CurveEstimate.of_fit(model, sample.fit, *_axes(finding.variables, sample))
    cells, gaps = found.cells, found.means - found.model
    peak = int(np.argmax(np.abs(gaps) / found.uncertainty.errors))
    is_alike = (gaps / (gaps[peak] or 1) > 0.5) & (cells.levels == cells.levels[peak])
    is_alike &= cells.along.labels is None
    breaks = np.flatnonzero(~is_alike)
    first = breaks[breaks < peak].max(initial=-1) + 1
    last = breaks[breaks > peak].min(initial=len(gaps)) - 1
    along, rows = cells.along, (cells.codes >= first) & (cells.codes <= last)
    ends = np.unique([along.values[rows].min(), along.values[rows].max()])
    if along.labels is not None:
        texts = [str(along.labels[int(ends[0])])]
    elif along.is_date:
        texts = [str(one.date()) for one in (along.dates[rows].min(), along.dates[rows].max())]
    else:
        texts = [number_text(one, 3) for one in ends]
    where = f"{along.name} {'is' if len(texts) > 1 else '='} {' to '.join(texts)}"
    if cells.by is not None and cells.by.labels is not None:
        label = cells.by.labels[cells.levels[peak]]
        is_missing = along.missing is not None and along.missing[rows].all()
        where = (
            str(label)
            if is_missing
            else where + f", {cells.by.name} = {label}" * bool(cells.by.name)
        )
    gap = np.average(gaps[first : last + 1], weights=np.bincount(cells.codes)[first : last + 1])
    return f"too {'low' if gap > 0 else 'high'} by {abs(gap):.2g} where {where}"
