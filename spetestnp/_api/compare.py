"""The public function `compare`."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd

from .._results.comparison import Comparison
from .._results.diagnosis import Diagnosis
from .._results.display import number_text, pvalue_cell

_Row = tuple[int, str]  # its section, and its label


def _cells(found: Diagnosis) -> dict[_Row, str]:
    p = partial(pvalue_cell, draws=found.nboot)
    cells = {
        (0, "Outcome"): found.y_name,
        (0, "Rows"): f"{found.nobs:,}",
        (0, "Scan p-value"): p(found.pval),
        (0, "Verdict"): found.verdict,
    }
    for doubt in found.doubts.itertuples():
        cells[1, f"Doubt: {doubt.cause}"] = doubt.argument
        cells[1, f"p-value allowing for {doubt.cause}"] = p(doubt.pval)
    for row in (row for row in found._table if row.bound):
        cells[2, f"{row.name}: p-value"] = p(row.pval)
        cells[2, f"{row.name}: bound"] = number_text(row.bound, 3)
    if found._spread is not None and not found._is_cox:
        whose, spread = found._spread
        cells[3, f"{whose.capitalize()} standard deviation"] = number_text(spread, 3)
    for effect in found._effects:
        cells[4, f"{effect.name}: as fitted"] = f"{effect.estimate:.3g} ({effect.se:.2g})"
        cells[4, f"{effect.name}: flexible controls"] = (
            f"{effect.robust:.3g} ({effect.robust_se:.2g})"
        )
    changed = [] if found._is_held_out else [change.where for change in found._changes]
    has_advice = found._recommended is not None and not found._is_held_out
    if has_advice:
        cells[5, "To change"] = ", ".join(changed or found.terms)
    elif found.verdict == "not rejected":
        cells[5, "To change"] = "nothing"
    else:
        cells[5, "To change"] = f"{found.verdict}; see its report"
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
    labels = [f"({i + 1})" for i in range(len(given))] if names is None else list(map(str, names))
    if isinstance(names, str) or not len(set(labels)) == len(labels) == len(given):
        raise ValueError(
            f"names does not name the {len(given)} diagnoses. Pass as many distinct names."
        )
    columns = [_cells(diagnosis) for diagnosis in given]
    rows = sorted(
        dict.fromkeys(row for column in columns for row in column), key=lambda row: row[0]
    )
    cells = [[column.get(row, "") for column in columns] for row in rows]
    return Comparison(cells, [label for _, label in rows], labels, dtype=object)
