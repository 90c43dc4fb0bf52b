"""The public function `compare`."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd

from .._diagnosis.result import Diagnosis
from .._results.comparison import Comparison
from .._results.display import number_text, pvalue_cell

_Row = tuple[int, str]  # its section, and its label
_TEST, _DOUBTS, _VARIABLES, _SPREAD, _FOCUS, _ADVICE = range(6)  # the sections, in their order


def _cells(diagnosis: Diagnosis) -> dict[_Row, str]:
    pvalue_text = partial(pvalue_cell, draws=diagnosis.nboot)
    cells = {
        (_TEST, "Outcome"): diagnosis.y_name,
        (_TEST, "Rows"): f"{diagnosis.nobs:,}",
        (_TEST, "Scan p-value"): pvalue_text(diagnosis.pval),
        (_TEST, "Verdict"): diagnosis.verdict,
    }
    for doubt in diagnosis.doubts.itertuples():
        cells[_DOUBTS, f"Doubt: {doubt.cause}"] = doubt.argument
        cells[_DOUBTS, f"p-value allowing for {doubt.cause}"] = pvalue_text(doubt.pval)
    for row in (row for row in diagnosis._table if row.bound):
        cells[_VARIABLES, f"{row.name}: p-value"] = pvalue_text(row.pval)
        cells[_VARIABLES, f"{row.name}: bound"] = number_text(row.bound, 3)
    if diagnosis._spread is not None and not diagnosis._is_cox:
        whose, spread = diagnosis._spread
        cells[_SPREAD, f"{whose.capitalize()} standard deviation"] = number_text(spread, 3)
    for effect in diagnosis._effects:
        cells[_FOCUS, f"{effect.name}: as fitted"] = f"{effect.estimate:.3g} ({effect.se:.2g})"
        cells[_FOCUS, f"{effect.name}: flexible controls"] = (
            f"{effect.robust:.3g} ({effect.robust_se:.2g})"
        )
    if diagnosis._recommended is not None and not diagnosis._is_held_out:
        changed = [change.where for change in diagnosis._changes]
        cells[_ADVICE, "To change"] = ", ".join(changed or diagnosis.terms)
    elif diagnosis.verdict == "not rejected":
        cells[_ADVICE, "To change"] = "nothing"
    else:
        cells[_ADVICE, "To change"] = f"{diagnosis.verdict}; see its report"
    return cells


def compare(*diagnoses: Any, names: Sequence[str] | None = None) -> pd.DataFrame:
    """Set several diagnoses side by side, as a table for a paper.

    It has each model's p-value, verdict and doubts, each variable's p-value and bound, and any
    focus coefficients. The cells are text, and ``to_latex`` and ``to_markdown`` escape them.

    Parameters
    ----------
    *diagnoses : Diagnosis
        The results of `diagnose`, or one list of them, or one dict from names to them.
    names : list of str, optional
        The columns' names. By default they are (1), (2) and so on.

    Returns
    -------
    DataFrame

    Examples
    --------
    >>> from spetestnp import compare, datasets, diagnose
    >>> cps = datasets.load_cpssw8().head(1000)
    >>> line, bend = (
    ...     diagnose(f"np.log(earnings) ~ {age} + education", data=cps, rng=0)
    ...     for age in ("age", "age + I(age**2)")
    ... )
    >>> compare(line, bend, names=["line", "bend"]).loc["To change"].tolist()
    ['age', 'nothing']
    """
    given: Any = diagnoses
    if len(given) == 1 and isinstance(given[0], Mapping | list | tuple):
        given = given[0]
    if isinstance(given, Mapping):
        names, given = list(given) if names is None else names, list(given.values())
    if not given or not all(isinstance(diagnosis, Diagnosis) for diagnosis in given):
        raise TypeError("compare takes one or more diagnoses. Pass diagnose(fit) for each model.")
    labels = [f"({i + 1})" for i in range(len(given))] if names is None else []
    if isinstance(names, Iterable) and not isinstance(names, str):
        labels = list(map(str, names))
    if not len(set(labels)) == len(labels) == len(given):
        raise ValueError(
            f"names does not name the {len(given)} diagnoses. Pass as many distinct names."
        )
    columns = [_cells(diagnosis) for diagnosis in given]
    rows = sorted(
        dict.fromkeys(row for column in columns for row in column), key=lambda row: row[0]
    )
    cells = [[column.get(row, "") for column in columns] for row in rows]
    return Comparison(cells, [label for _, label in rows], labels, dtype=object)
