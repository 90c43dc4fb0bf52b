"""Event studies, in which the event time and the period stay among the conditioning variables."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._inputs.rows import Rows
from .._inputs.variables import Conditioning, NamedColumns
from .._models import NullModel
from .._types import Mask
from .panels import FixedEffect, PanelStructure


def after_the_event(panel: PanelStructure) -> Mask:
    """The rows at or after the event. Units whose event time never moves are never treated."""
    assert panel.event_time is not None
    codes, numbers = panel.event_time.grouping.codes, panel.event_time.numbers
    assert numbers is not None
    # Without negative labels the date of the event is not known, and the middle stands for it.
    start = 0 if numbers.min() < 0 else np.median(numbers)
    is_after = (numbers >= start)[codes] & np.isfinite(numbers)[codes]
    if panel.unit is None:
        return is_after
    moves = pd.Series(codes).groupby(panel.unit.codes).transform("nunique").to_numpy() > 1
    return is_after & moves


def _as_series(effect: FixedEffect, *, is_categorical: bool) -> pd.Series:
    grouping = effect.grouping
    if is_categorical or grouping.labels.dtype.kind not in "iufM":
        return pd.Series(pd.Categorical.from_codes(grouping.codes, grouping.labels))
    return pd.Series(grouping.labels[grouping.codes])


def with_event_time(model: NullModel, panel: PanelStructure) -> NullModel:
    """The model with the event time and the period among its default conditioning variables."""
    event, period = panel.event_time, panel.period
    if event is None:
        return model
    added = [event] if period is None else [event, period]
    names = [factor.grouping.name for factor in added]
    kept = {event.term, *names} | {None if period is None else period.term}

    def variables(rows: Rows, without_effects: bool) -> Conditioning[NamedColumns]:
        typed = [] if model.variables is None else model.variables(rows, without_effects).kept
        periods = [
            (factor.grouping.name, _as_series(factor, is_categorical=factor is event))
            for factor in added
        ]
        left_out = tuple(name for name in model.effects if name not in kept)
        return Conditioning([named for named in typed if named[0] not in names] + periods, left_out)

    # Among dummies no row has a neighbour, so each of the two enters as the rank of its label.
    is_out = np.zeros(model.regressors.shape[1], dtype=bool)
    if model.effect_columns is not None:
        is_out |= model.effect_columns
    is_out[[column for factor in added for column in factor.columns]] = True
    is_out |= [name.partition("[")[0] in names for name in model.regressor_names]
    ranks = np.column_stack([factor.grouping.codes for factor in added]).astype(float)
    return replace(
        model,
        regressors=np.hstack([model.regressors[:, ~is_out], ranks]),
        regressor_names=(*np.compress(~is_out, model.regressor_names).tolist(), *names),
        effect_columns=None,
        effects=(),
        absorbed=tuple(name for name in model.effects + model.absorbed if name not in kept),
        variables=variables,
    )
