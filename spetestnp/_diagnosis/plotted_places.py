"""Chooses the curves that a diagnosis draws, and says where predictions are off."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._curves.binned_regression import NoCurveError
from .._curves.binning import as_levels, span_of
from .._curves.estimate import CurveEstimate, has_curves, outcome_label
from .._curves.held_columns import columns_for
from .._dependence.structure import Dependence
from .._engine.running.budget import PASS_SECONDS
from .._engine.running.workers import Workers
from .._inputs.raw_variable import Variable
from .._models.fitting.index_fit import IndexFit
from .._models.typed_design import TypedDesign
from .._results.display import listed, pvalue_statement
from .._results.findings import Finding, VariableRow
from .._results.subplots import Subplot
from .._statistics.fitted_index import with_ties
from .._statistics.scan.scanned_fit import ScannedFit
from .._types import Array, Indices
from .added_terms import NO_VARIABLE, added_columns
from .samples import Sample
from .search.advice import Advice, takes_advice
from .search.evaluate import Recipe
from .search.scales import OWN_SCALE

_MOST_SUBPLOTS = 3
_MOST_MARKS = 50
_LEAST_EXPECTED_EVENTS = 1e-9
_SECONDS_PER_ROW = 1000 * PASS_SECONDS  # of one subplot, to decide whether workers would pay


class Advised(NamedTuple):
    """The recommended model, fitted to the rows that are drawn."""

    recipe: Recipe
    fit: ScannedFit


class Place(NamedTuple):
    """Where to look: along these variables, or else the predictions, or a variable over time."""

    names: tuple[str, ...]
    is_over_time: bool = False


def _axes(names: Sequence[str], sample: Sample) -> tuple[Variable, Variable | None]:
    """The variable to draw along, which is the one with most values, and the one to split by."""
    fit, known = sample.fit, sample.source.variables
    if not names:
        # A fixed effect's estimate holds the row's own error, and a Cox model has no mean.
        if fit.index is not None and (not fit.has_level or fit.projection.groups is not None):
            return fit.index, None
        name = "Predicted" if fit.is_held_out else "Fitted value"
        return Variable(name, with_ties(fit.mean)), None
    along, *others = sorted(
        (known[name] for name in names),
        key=lambda variable: (variable.labels is not None, -min(variable.n_distinct, 20)),
    )
    if len(others) < 2:
        return along, next(iter(others), None)
    first, second = (as_levels(other, 3, fit.residuals) for other in others)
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
    estimate = CurveEstimate.of_means(
        scaled, np.zeros_like(scaled), weights, time, None, Dependence()
    )
    unit = "per standard deviation" if variable.is_continuous else "between its levels"
    return estimate.subplot(title, f"Change in the log hazard ratio\n{unit}")


def _predictions(advised: Advised, typed_fit: ScannedFit) -> Array:
    """The advised model's predictions of the typed outcome."""
    fit, scale = advised.fit, advised.recipe.scale
    if isinstance(typed_fit.index_fit, IndexFit):
        return scale.typed_means(fit.mean, fit.residuals, typed_fit.index_fit, np.arange(fit.nobs))
    return typed_fit.mean + typed_fit.residuals - fit.residuals


def _advised_curve(
    estimate: CurveEstimate,
    advised: Advised,
    sample: Sample,
    along: Variable,
    by: Variable | None,
) -> Array:
    """The advised model's own function, or on another scale the closest sum of functions to it."""
    fit, source = sample.fit, sample.source
    named = {along.name} if by is None else {along.name, by.name}
    design = [sample.design]
    sources = [*TypedDesign.of(sample.model, source.variables).sources]
    for addition in advised.recipe.additions:
        names = frozenset(factor.variable for factor in addition.term) - {NO_VARIABLE}
        if advised.recipe.scale == OWN_SCALE or names <= named:
            design.append(added_columns((addition,), source))
            sources += [names] * design[-1].shape[1]
    smoother = estimate.smooth.smoother
    if len(design) > 1:
        weights = estimate.typed_fit.weights
        columns = columns_for(np.hstack(design), sources, source.variables, along, by, weights)
        smoother = estimate.smoother_for(columns)
    predicted = _predictions(advised, fit) if fit.has_level else advised.fit.predictions
    return estimate.smooth.curve_of(predicted, smoother)


def _takes_log(advised: Advised | None, name: str) -> bool:
    additions = () if advised is None else advised.recipe.additions
    factors = (factor for addition in additions for factor in addition.term)
    return any((factor.variable, factor.shape) == (name, "log") for factor in factors)


def _subplot(
    place: Place, title: str, sample: Sample, advised: Advised | None, is_rejected: bool | None
) -> tuple[Subplot, CurveEstimate]:
    model, fit = sample.model, sample.fit
    along, by = _axes(place.names, sample)
    if has_curves(model) and (place.names or model.is_held_out):
        try:
            estimate = CurveEstimate.of_fit(model, fit, along, by, rows=sample.rows)
            estimate = replace(estimate, prefers_log=_takes_log(advised, along.name))
            curve = advised and _advised_curve(estimate, advised, sample, along, by)
            label = outcome_label(model)
            return estimate.subplot(title, label, curve, is_rejected=is_rejected), estimate
        except NoCurveError:
            title += "\n(residuals, as no curve could be estimated)"
    # Without a curve, the residuals still show what the model misses.
    scale = np.ones(1) if fit.cox is None else fit.mean.clip(_LEAST_EXPECTED_EVENTS)
    weights = fit.weights if fit.cox is None else scale * fit.cox.row_weights
    residuals = fit.residuals / scale
    estimate = CurveEstimate.of_means(
        residuals, np.zeros_like(residuals), weights, along, by, fit.dependence
    )
    estimate = replace(
        estimate, fitted=fit.projection.scaled(1 / scale) if fit.cox else fit.projection
    )
    curve = None
    if advised is not None:
        gains = (_predictions(advised, fit) - fit.mean) / scale
        curve = estimate.smooth.curve_of(gains, estimate.smooth.smoother)
    label = model.residual_label or f"Residual of {model.outcome_name}"
    return estimate.subplot(title, label, curve, is_rejected=is_rejected), estimate


def _places(
    findings: Sequence[Finding], table: Sequence[VariableRow], advice: Advice | None, level: float
) -> list[Place]:
    """What the report talks about: what to change, or else what fails or comes closest to it."""
    failing = [
        finding for finding in findings if finding.pval <= level and not finding.repeats_stronger
    ]
    places = [
        Place(finding.variables, is_over_time=True) for finding in failing if finding.kind == "time"
    ]
    if advice is not None and (best := advice.advised):
        places += dict.fromkeys(Place(names) for names, _ in best.changed if names)
        if best.recipe.scale != OWN_SCALE or not places:
            places = [*places[: _MOST_SUBPLOTS - 1], Place(())]
        return places
    # A finding without variables has a direction if it is of predictions' calibration.
    places += [
        Place(finding.variables)
        for finding in failing
        if finding.kind not in ("time", "joint") and (finding.variables or finding.direction)
    ]
    if places:
        return places
    if len(table) > 1 and any(finding.kind != "joint" for finding in failing):
        places.append(Place(()))
    closest = sorted((row for row in table if row.bound), key=lambda row: (row.pval, -row.size))
    return places + ([Place((row.name,)) for row in closest] or [Place(findings[0].variables)])


def subplots_of(
    findings: Sequence[Finding],
    table: Sequence[VariableRow],
    advice: Advice,
    sample: Sample,
    suspects: Indices,
    level: float,
    nboot: int,
    workers: Workers,
) -> list[Subplot]:
    """The plots of a diagnosis. The `suspects` among the model's rows are marked."""
    known, heeded = sample.source.variables, advice if takes_advice(sample.model) else None
    row, advised = heeded and heeded.advised, None
    if row and (fits := row.recipe.fitted(sample)):
        advised = Advised(row.recipe, fits[0])
    pvalues = {Place((row.name,)): row.adjusted for row in table}
    pvalues |= {
        Place(tuple(sorted(finding.variables)), finding.kind == "time"): finding.pval
        for finding in findings[::-1]
        if finding.kind != "joint"
    }
    places = dict.fromkeys(_places(findings, table, heeded, level) if findings else ())
    marked = np.flatnonzero(np.isin(sample.rows, suspects))[:_MOST_MARKS]

    def draw(place: Place) -> Subplot:
        title = " × ".join([*place.names, "time"] if place.is_over_time else place.names)
        title = title or (
            "the predictions" if sample.fit.is_held_out else "residuals against the fit"
        )
        pval = pvalues.get(place._replace(names=tuple(sorted(place.names))))
        # A change rests on its gain, so a p-value that shows nothing would only confuse.
        is_rejected = None
        if pval is not None and (advised is None or pval <= level):
            is_rejected = pval <= level
            title += f", adjusted {pvalue_statement(pval, nboot)}"
        if place.is_over_time:
            return _over_time(sample.fit, known[place.names[0]], title)
        subplot, finding = _subplot(place, title, sample, advised, is_rejected)
        if subplot.ticks or not len(marked):
            return subplot
        x, y = finding.cells.along.values[marked], finding.smooth.heights[marked]
        return subplot._replace(suspects=tuple(zip(x.tolist(), y.tolist(), strict=True)))

    drawable = [
        place for place in places if all(np.ptp(known[name].values) for name in place.names)
    ]
    tasks = [(place,) for place in drawable[:_MOST_SUBPLOTS]]
    drawn = workers.nearby().map(draw, tasks, len(tasks) * sample.fit.nobs * _SECONDS_PER_ROW)
    has_one_curve = sample.model.is_nonlinear and len(drawn) == 1
    return [drawn[0], drawn[0].residuals()] if has_one_curve else drawn


def direction_of(finding: Finding, sample: Sample) -> str:
    """Where held-out predictions, or a nonlinear curve, are most plainly too high or too low."""
    model = sample.model
    if model.is_nonlinear:
        if finding.kind != "variable":
            return ""
        estimate = _subplot(Place(finding.variables), "", sample, None, None)[1]
        return listed(estimate.smooth.misses()) if estimate.cells.along.labels is None else ""
    if finding.kind == "level":
        gap = np.average(model.residuals, weights=model.weights)
        return f"too {'low' if gap > 0 else 'high'} by {abs(gap):.2g} on average"
    estimate = CurveEstimate.of_fit(model, sample.fit, *_axes(finding.variables, sample))
    cells, gaps = estimate.cells, estimate.means - estimate.model
    peak = int(np.argmax(np.abs(gaps) / estimate.uncertainty.errors))
    first = last = peak
    if cells.along.labels is None:  # the stretch of bins with over half of the peak's gap
        is_alike = (gaps / (gaps[peak] or 1) > 0.5) & (cells.levels == cells.levels[peak])
        breaks = np.flatnonzero(~is_alike)
        first = breaks[breaks < peak].max(initial=-1) + 1
        last = breaks[breaks > peak].min(initial=len(gaps)) - 1
    along, rows = cells.along, (cells.codes >= first) & (cells.codes <= last)
    if along.labels is None:
        span = span_of(along, rows, 3)
    else:
        span = str(along.labels[int(along.values[rows][0])])
    where = f"{along.name} {'is' if np.ptp(along.values[rows]) else '='} {span}"
    if cells.by is not None and cells.by.labels is not None:
        label = cells.by.labels[cells.levels[peak]]
        if along.missing is not None and along.missing[rows].all():
            where = str(label)
        elif cells.by.name:
            where += f", {cells.by.name} = {label}"
    gap = np.average(gaps[first : last + 1], weights=np.bincount(cells.codes)[first : last + 1])
    return f"too {'low' if gap > 0 else 'high'} by {abs(gap):.2g} where {where}"
