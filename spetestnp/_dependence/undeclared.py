"""Looks for dependence that nobody declared, and names the argument that would declare it.

Dependence counts if it is significant in what a flexible fit leaves, and its Moulton (1986) factor
is large enough to matter. See docs/methods.md, "Undeclared dependence".
"""

from collections.abc import Callable, Collection, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from .._inputs.clusters import Grouping
from .._models import NullModel
from .._models.linearised_fit import LinearisedFit
from .._types import Array
from .correlation import (
    autocorrelation,
    bends_for,
    between_groups,
    between_neighbours,
    correlation_within,
    is_bend_of_sorted,
)
from .declared import Stated, declared_dependence
from .panels import PanelStructure
from .patterns import Series, are_many_units, groupings_in_frame, is_identifier, series_in
from .persistence import why_no_filter, with_filter
from .structure import Dependence
from .tuning import (
    FEWEST_GROUPS,
    GROUPS_LEVEL,
    GROUPS_PER_BEND,
    LAG_FACTOR,
    LEAST_INFLATION,
    SERIES_LEVEL,
)


class Suspicion(NamedTuple):
    """Dependence that the residuals show, and what would allow for it."""

    where: str  # the errors are correlated, in words, such as "within site"
    argument: str  # to pass, as Python
    dependence: Dependence  # that the argument gives
    is_series: bool


class _Finding(NamedTuple):
    """A pattern in which the errors are correlated."""

    pattern: Grouping | Series
    correlation: float
    inflation: float  # of the variance of a score, for the feature that suffers most


def _most_exposed(
    fit: LinearisedFit, focus: Collection[str], correlation_of: Callable[[Array], float]
) -> float:
    """The highest correlation of anything that is tested: a bend, a product, or a focus."""
    linear = [correlation_of(variable.z) for variable in fit.variables]
    # A product is about as correlated as its two variables together.
    exposed = [float(np.prod(sorted(linear)[-2:])) if len(linear) > 1 else 0.0]
    for variable, correlation in zip(fit.variables, linear, strict=True):
        if variable.is_continuous:
            exposed += [correlation, correlation_of(variable.z**2 - variable.z.var())]
        elif variable.name in focus:
            exposed.append(correlation)
    return max(exposed)


def _among_groups(
    candidates: list[Grouping], fit: LinearisedFit, focus: Collection[str]
) -> Iterator[_Finding]:
    level = GROUPS_LEVEL / max(len(candidates), 1)
    for groups in candidates:
        # The model's own residuals overstate the dependence, so they can rule it out cheaply.
        if between_groups(groups, fit).pval >= level:
            continue
        correlation_of = partial(correlation_within, groups=groups)
        of_variables = [correlation_of(variable.z) for variable in fit.variables]
        flexible = fit.stepped(bends_for(fit, of_variables, groups.count / GROUPS_PER_BEND))
        correlation, pval = between_groups(groups, flexible)
        if pval < level:
            sizes = np.bincount(groups.codes)
            mates = float(sizes @ (sizes - 1)) / fit.nobs  # that a typical row has in its group
            shared = correlation * _most_exposed(fit, focus, correlation_of)
            yield _Finding(groups, correlation, 1 + mates * shared)


def _among_series(
    candidates: list[Series], fit: LinearisedFit, focus: Collection[str]
) -> Iterator[_Finding]:
    level = SERIES_LEVEL / max(len(candidates), 1)
    for series in candidates:
        pairs = series.order.pairs
        if between_neighbours(pairs, fit).pval >= level:
            continue
        correlation_of = partial(autocorrelation, pairs=pairs)
        of_variables = [correlation_of(variable.z) for variable in fit.variables]
        correlation, pval = between_neighbours(pairs, fit.stepped(bends_for(fit, of_variables)))
        if pval < level and not is_bend_of_sorted(pairs, fit):
            shared = correlation * _most_exposed(fit, focus, correlation_of)
            yield _Finding(series, correlation, (1 + shared) / (1 - shared))


def _groups_in(
    model: NullModel, panel: PanelStructure, groupings: list[Grouping], fit: LinearisedFit
) -> list[Grouping]:
    """The fixed effects, and the columns of the frame that could name clusters."""
    effects = {effect.grouping.name: effect.grouping for effect in panel.effects}
    measured = {variable.name for variable in fit.variables if variable.labels is None}
    others = [grouping for grouping in groupings if grouping.name not in {*effects, *measured}]
    return [
        grouping
        for grouping in [*effects.values(), *others]
        if FEWEST_GROUPS <= grouping.count <= model.nobs / 2
        and not grouping.is_lopsided
        and (grouping.name in effects or is_identifier(grouping, model))
    ]


def _clustering(groups: Grouping, panel: PanelStructure, present: Dependence) -> Stated:
    """The argument that clusters by these groups, beside any default clusters that cross them."""
    if not present.ways:
        return Stated(cluster=groups)
    (default,) = present.ways
    is_period = panel.period is not None and default is panel.period.grouping
    return Stated(cluster=groups if is_period or default.lies_within(groups) else [default, groups])


def _for_series(
    series: Series, correlation: float, model: NullModel, stated: Stated
) -> Iterator[Stated]:
    """The arguments that could allow for a series, the most powerful first."""
    order = series.order
    if stated.prewhiten is None and not why_no_filter(model, Dependence(order=order)):
        if series.time is not None:
            yield Stated(time=series.time)
        if not model.noise.is_binary and not model.is_held_out:
            yield Stated(time=series.time, prewhiten=True)
    if order.unit is not None and not order.unit.is_lopsided:
        yield Stated(cluster=order.unit)
    # Andrews' (1991) bandwidth for Bartlett's weights and a first-order autoregression.
    rule = LAG_FACTOR * (4 * correlation**2 / (1 - correlation**2) ** 2 * model.nobs) ** (1 / 3)
    time = series.time
    if time is None and stated.time is None and (np.diff(order.time) < 0).any():
        time = model.rows.used_labels  # lags count rows unless `time` is passed
    yield Stated(time=time, lags=int(np.clip(rule, 2, model.nobs // 5)))


def _spelt(arguments: Stated) -> str:
    def spelt(value: object) -> str:
        if isinstance(value, Grouping):
            label = value.name if value.column is None else value.column
            return repr(label) if type(label) in (str, int) else f"data[{label!r}]"
        if isinstance(value, list):
            return f"[{', '.join(map(spelt, value))}]"
        return repr(value) if isinstance(value, str | int) else "data.index"

    given = {name: value for name, value in arguments._asdict().items() if value is not None}
    return ", ".join(f"{name}={spelt(given[name])}" for name in sorted(given, reverse=True))


def undeclared_dependence(
    model: NullModel,
    panel: PanelStructure,
    stated: Stated,
    present: Dependence,
    fit: LinearisedFit,
    focus: Collection[str],
) -> Suspicion | None:
    """The dependence that the errors show beyond the `present` one, if it is enough to matter."""
    is_undeclared = present.is_default or (present.is_independent and model.lags is None)
    # The copies of a row with a frequency weight look as dependent as rows can.
    if (
        stated.has_clusters_or_lags
        or not is_undeclared
        or present.filter
        or model.rows.are_repeated
    ):
        return None
    groupings = groupings_in_frame(model)
    groups, series = _groups_in(model, panel, groupings, fit), []
    if present.ways:
        groups = [grouping for grouping in groups if not grouping.lies_within(present.ways[0])]
    else:
        series = series_in(model, panel, groupings, present.order)
    findings = [*_among_groups(groups, fit, focus), *_among_series(series, fit, focus)]
    findings = [finding for finding in findings if finding.inflation >= LEAST_INFLATION]
    if not findings:
        return None

    def preference(finding: _Finding) -> tuple[bool, float]:
        # Clusters allow for any dependence within them, so many of them are preferred to a series.
        is_clusters = isinstance(finding.pattern, Grouping) and are_many_units(finding.pattern)
        return is_clusters, finding.inflation

    pattern, correlation, _ = max(findings, key=preference)
    if isinstance(pattern, Grouping):
        where, remedies = f"within {pattern.name}", [_clustering(pattern, panel, present)]
    else:
        where, remedies = pattern.order.words, [*_for_series(pattern, correlation, model, stated)]
    for remedy in remedies:
        with_remedy = Stated(
            *(old if new is None else new for old, new in zip(stated, remedy, strict=True))
        )
        _, declared = declared_dependence(
            model, with_remedy, is_corrected=True, can_draw=True, is_scanned=True
        )
        dependence = with_filter(declared, fit)
        if dependence.filter is not None or not dependence.is_independent:
            break
    return Suspicion(where, _spelt(remedy), dependence, isinstance(pattern, Series))
