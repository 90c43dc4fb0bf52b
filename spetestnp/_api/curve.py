"""The public function `curve`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .. import _types
from .._checks import count, suggestion
from .._curves.binning import MOST_BINS, MOST_CURVES
from .._curves.estimate import CurveEstimate, has_curves, outcome_label
from .._diagnosis.doubts.stage import noise_note
from .._engine.running import budget
from .._engine.running.workers import Workers
from .._inference.few_rows import with_test_for_design
from .._inference.problem import Problem
from .._inputs.columns import require_complete
from .._inputs.mixed import named_columns, varying
from .._inputs.raw_variable import Variable
from .._inputs.scope import Scope
from .._results.curve import LEVEL, Bin, Curve
from .._results.display import (
    listed,
    pvalue_statement,
    what_lacks_clusters,
    what_was_allowed_for,
    what_was_filtered,
)
from .._statistics.scan.conventions import ESTIMATED
from .._statistics.scan.evidence import ScanEvidence
from .._statistics.scan.features import Departure
from .._statistics.scan.scanned_fit import ScannedFit
from .._statistics.scan.scanner import seconds_to_scan
from .._statistics.scan.statistic import TEST
from .._types import Array, Default
from .wiring import CHECKED_ROWS, build_problem

_MOST_GIVEN_BINS = 200


def _with_variable(fit: ScannedFit, problem: Problem, argument: str, name: Any) -> ScannedFit:
    """The fit, with this among its variables."""
    names = [variable.name for variable in fit.variables]
    if name in names:
        return fit
    try:
        columns = named_columns([name], problem.model.rows)
    except ValueError as error:
        raise ValueError(
            f"{argument}={name!r} is not a variable of the model, and could not be read from its "
            f"data.{suggestion(name, names)} Name one of {', '.join(names[:8])}, or pass data."
        ) from error
    for _, series in columns:
        require_complete(series, f"{argument}={name!r}")
    columns = varying(columns)
    if len(columns) != 1 or np.array_equal(columns[0][1], problem.model.outcome):
        raise ValueError(
            f"{argument}={name!r} is constant, is the outcome, or has several columns. Name one "
            "regressor that varies."
        )
    return replace(fit, variables=[*fit.variables, Variable.of(name, columns[0][1])])


def _require_few_levels(argument: str, variable: Variable | None, most: int) -> None:
    if variable is not None and variable.labels is not None and variable.n_distinct > most:
        raise ValueError(
            f"{argument}={variable.name!r} has {variable.n_distinct} levels, and a plot takes "
            f"{most}. Pool them in a new column, and name that."
        )


def _bins(given: Any, along: Variable) -> int | Array | None:
    """The number of bins, or their inner edges."""
    if given is None:
        return None
    is_number = np.ndim(given) == 0
    edges = np.empty(0) if is_number else np.asarray(given)
    if along.is_date and edges.ndim == 1 and edges.dtype.kind in "MOU":
        dates = pd.to_datetime(edges, errors="coerce")
        if dates.tz is None:
            dates = dates.tz_localize(along.origin.tz)
        edges = np.asarray((dates - along.origin) / pd.Timedelta(days=1))
    is_sound = edges.ndim == 1 and edges.dtype.kind in "iuf" and (np.diff(edges) > 0).all()
    values = along.values
    edges = edges[(edges > values.min()) & (edges < values.max())] if is_sound else np.empty(0)
    number = count("bins", given) if is_number else len(edges) + 1
    if along.labels is not None or not 2 <= number <= _MOST_GIVEN_BINS:
        raise ValueError(
            f"bins is not a way to cut {along.name}. For a number, pass from 2 to "
            f"{_MOST_GIVEN_BINS} bins, or their edges, in rising order and within its range."
        )
    return number if is_number else edges.astype(float)


def _notes(problem: Problem, fit: ScannedFit, estimate: CurveEstimate) -> Iterator[str]:
    dependence, along = fit.dependence, estimate.cells.along.name
    if fit.nobs <= CHECKED_ROWS and (suspicion := problem.suspected_dependence()):
        yield (
            f"The errors seem correlated {suspicion.where}, so the p-value and the bands are in "
            f"doubt. Pass {suspicion.argument} to allow for that."
        )
    if problem.model.is_held_out:
        yield "These are plain means of the outcome and the predictions, with nothing held."
    if estimate.columns.moved:
        yield f"These move with {along}, and are not held: {', '.join(estimate.columns.moved)}."
    if estimate.regression.is_within_levels:
        yield (
            "The model absorbs the levels, so each has the others at its own means. Read how the "
            "difference changes, and not its height."
        )
    if (serial := dependence.filter) is not None:
        yield what_was_filtered(serial.coefficients, serial.order.words)
        yield "The band is for each bin's distance from the average, and not for the level."
    ways = [(way.name, way.count) for way in dependence.ways]
    time = dependence.time_name
    yield what_was_allowed_for(ways, dependence.lags, time, (), is_said=serial is not None)


def _cells(estimate: CurveEstimate) -> tuple[Bin, ...]:
    cells, values = estimate.cells, estimate.cells.along.values
    edges = np.concatenate([[values.min()], cells.edges, [values.max()]]).tolist()
    labels = (None,) if cells.by is None else cells.by.labels or ()
    return tuple(
        Bin(labels[level], edges[place], edges[place + 1], int(size))
        for level, place, size in zip(
            cells.levels, cells.bins, np.bincount(cells.codes), strict=True
        )
    )


def _scanned(
    problem: Problem, fit: ScannedFit, places: Sequence[int], workers: Workers
) -> ScanEvidence:
    """The scan of the first variable alone, and of its products with any second one."""
    wanted = {Departure("variable", (place,)) for place in places[:1]}
    if len(places) > 1:
        wanted.add(Departure("interaction", tuple(sorted(places))))
        pair = frozenset(fit.variables[place].name for place in places)
        fit = replace(fit, crossed=frozenset([pair]))
    return ScanEvidence.of([fit], ESTIMATED, problem, workers, only=wanted)


def curve(
    model: Any,
    variable: str,
    by: str | None = None,
    *,
    bins: int | ArrayLike | None = None,
    data: Any = None,
    cluster: _types.Clusters = None,
    lags: int | None = None,
    prewhiten: bool | None = None,
    nboot: int | Default = None,
    rng: _types.Seed = None,
    time: _types.Time = None,
) -> Curve:
    """Estimate the outcome along one variable, with the others held at their means.

    The result has a smooth of the data beside the fit's own curve, with a band that shows where
    the two differ beyond chance, and a test of the fit's form. It also has the means of bins of the
    variable, with a band of their own, and says whether those show a rise or a fall.

    Parameters
    ----------
    model : fit or str
        A fit of OLS, WLS, a GLM or a Cox model, with or without absorbed effects; a nonlinear fit;
        a formula; or the result of `held_out`.
    variable : str
        A variable of the model, or another column of its data.
    by : str, optional
        A second variable. Each of its levels gets a curve, and is compared with the first. A
        number with over six values, or a rare one, is cut into thirds.
    bins : int or array_like, optional
        The number of bins of equal size, or their edges, which may be dates. By default it is the
        cube root of the number of rows, and at most 20. A bin with under five rows or events joins
        its neighbour.
    data, cluster, lags, prewhiten, nboot, rng, time
        As for `spe_test`. The draws are for `pval` alone.

    Returns
    -------
    Curve

    Examples
    --------
    >>> from spetestnp import curve, datasets
    >>> cps = datasets.load_cpssw8()
    >>> found = curve("np.log(earnings) ~ age + education", "age", data=cps, rng=0)
    >>> found.pval, found.rises, found.falls
    (0.001, True, True)
    """
    for argument, name in (("variable", variable), ("by", "" if by is None else by)):
        if not isinstance(name, str):
            raise TypeError(
                f"{argument} is not a name. Put the values in a column of the data, and pass its "
                "name as a string."
            )
    problem, _ = build_problem([TEST], locals(), Scope.of_caller())
    problem = with_test_for_design(problem)
    null, resampling, workers = problem.model, problem.settings.resampling, Workers()
    if not has_curves(null):
        raise ValueError(
            f"curve is not supported for this {null.kind} model. It is for OLS, WLS, GLMs, "
            "nonlinear least squares, absorbed effects, Cox models and held-out predictions. Use "
            "diagnose(fit).plot()."
        )
    if by == variable:
        raise ValueError(f"by={by!r} is the curve's own variable. Name another, or none.")
    fit = _with_variable(ScannedFit.of(problem), problem, "variable", variable)
    fit = fit if by is None else _with_variable(fit, problem, "by", by)
    names = [known.name for known in fit.variables]
    places = [names.index(name) for name in (variable, by) if name is not None]
    along, second = fit.variables[places[0]], None if by is None else fit.variables[places[1]]
    _require_few_levels("variable", along, MOST_BINS)
    _require_few_levels("by", second, MOST_CURVES)
    cuts = _bins(bins, along)

    assert resampling is not None
    budget.require_time(seconds_to_scan(fit, resampling.draws) / len(names), "Use a smaller nboot.")
    evidence = _scanned(problem, fit, places, workers)
    scanner, pval = evidence.scanners[0], evidence.pval
    noise = noise_note(problem, evidence, LEVEL, workers)
    estimate = CurveEstimate.of_fit(null, fit, along, second, cuts)
    title = f"{variable}, {pvalue_statement(pval, resampling.draws)}" if scanner.departures else ""
    is_rejected = pval <= LEVEL
    subplot = estimate.subplot(title, outcome_label(null), is_rejected=is_rejected)
    has_misses = null.is_nonlinear and is_rejected and by is None
    notes = [*_notes(problem, fit, estimate), what_lacks_clusters(scanner.too_few_clusters)]
    return Curve(
        pval=pval,
        variable=variable,
        by=by,
        y_name=null.outcome_name,
        nobs=null.nobs,
        nboot=resampling.draws,
        _subplot=subplot,
        _bins=_cells(estimate),
        _differences=() if by is None else estimate.differences(),
        _directions=estimate.directions(),
        _turn=estimate.turning_point(),
        _is_tested=bool(scanner.departures),
        _noise=noise,
        _is_nonlinear=null.is_nonlinear,
        _misses=listed(estimate.smooth.misses()) if has_misses else "",
        _notes=tuple(note for note in notes if note),
    )
