"""The result of `diagnose`."""

import textwrap
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .display import Summary, pvalue_text
from .frozen import FrozenResult
from .panels import Panel, plot_panels

_SHOWN, _WIDTH = 4, 88


class Finding(NamedTuple):
    kind: str
    variables: tuple[str, ...]
    pval: float
    size: float
    term: str | None

    @property
    def where(self) -> str:
        return {"link": "the fitted index", "joint": "all variables together"}.get(
            self.kind, " × ".join(self.variables)
        )


def _percent(share: float) -> str:
    return (
        f"{100 * share:.0f}%" if share >= 0.1 else f"{100 * share:.2g}%" if share >= 1e-4 else "0%"
    )


def _cut(text: str, width: int) -> str:
    text = " ".join(text.split())
    return text if len(text) <= width else text[: width - 1] + "…"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Diagnosis(FrozenResult):
    """The result of `diagnose`: whether a model is wrong, where, and how much it matters.

    Attributes
    ----------
    stat, pval : float
        The scan's statistic and p-value, as `spe_test` gives them for the same seed.
    suggested_formula : str or None
        The model's formula plus `terms`; None for a model without a formula. The data chose
        those terms, so p-values from the mended model are optimistic.
    terms : tuple of str
        The terms that rounds of adding and scanning again called for.
    mended_pval : float
        The scan's p-value once they are added.
    misfit : float
        The share of the residual variance that `terms` remove, out of sample. It is a lower bound
        on all misfit, and no proof of a good fit.
    misfit_interval : tuple of float
        A 90% interval for it. With no terms, it reaches as far as the strongest finding could.
    level, nobs, nboot, x_names, y_name, fixed_effects, claim
        What was tested, and how.
    """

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
    _panels: tuple[Panel, ...]
    _unit: str

    @property
    def findings(self) -> pd.DataFrame:
        """The strongest finding and all other significant ones, as a new frame.

        Its columns are ``kind``, ``variables``, ``pval`` (adjusted for everything scanned),
        ``size`` (the root mean square of the departure, in the outcome's units) and ``term``.
        """
        frame = pd.DataFrame(list(self._findings), columns=Finding._fields, dtype=object)
        return frame.astype({"pval": float, "size": float})

    def to_dict(self) -> dict[str, Any]:
        """Every attribute, as numbers, strings, lists and dicts."""
        public = {name: value for name, value in super().to_dict().items() if name[0] != "_"}
        findings = [one._asdict() | {"variables": list(one.variables)} for one in self._findings]
        return public | {"findings": findings}

    def _verdict(self) -> str:
        test = f"p = {pvalue_text(self.pval)}, {self.nobs:,} rows, {len(self.x_names)} variable"
        test += "s" * (len(self.x_names) > 1)
        if self.pval > self.level:
            return f"The model for {_cut(self.y_name, 30)} is not rejected ({test})."
        return f"The model for {_cut(self.y_name, 30)} is rejected ({test})."

    def _table(self) -> list[list[str]]:
        if self.pval > self.level:
            return []
        rows = [
            [
                _cut(one.where, 26),
                pvalue_text(one.pval),
                f"{one.size:.3g}",
                _cut(one.term or "", 38),
            ]
            for one in self._findings[:_SHOWN]
        ]
        return [["where", "p-value", "size", "term"], *rows]

    def _notes(self) -> list[str]:
        low, high = map(_percent, self.misfit_interval)
        if self.pval > self.level:
            return [
                "That is no proof that it is right: a departure may be too small to see in these "
                "data."
            ]
        if not self.terms:
            return ["No simple term captures this. See plot(), and try another link or transform."]
        mended = "passes" if self.mended_pval > self.level else "is still rejected"
        advice = "Suggested terms" if self.suggested_formula is None else "Suggested formula"
        full = self.suggested_formula or " + ".join(self.terms)
        if len(full) > 2.5 * _WIDTH:
            advice = (
                "Suggested terms, in full in suggested_formula"
                if self.suggested_formula
                else advice
            )
            full = _cut(" + ".join(self.terms), int(2.2 * _WIDTH))
        return [
            f"{advice}: {full}",
            f"The new terms remove {_percent(self.misfit)} of the residual variance out of sample "
            f"(90% interval {low} to {high}), a lower bound on all misfit. With them the model "
            f"{mended} (p = {self.mended_pval:.2g}). The data chose them, so p-values "
            f"from the mended model are optimistic.",
        ]

    def summary(self) -> Summary:
        """The verdict with what was tested, shown as text or, in a notebook, as HTML."""
        facts = [
            ("Verdict", self._verdict()),
            (
                "Null hypothesis",
                self.claim
                or f"The model gives the mean of {self.y_name} at every value of the variables.",
            ),
            ("Variables", ", ".join(self.x_names)),
            *(
                [("Fixed effects, not scanned", ", ".join(self.fixed_effects))]
                * bool(self.fixed_effects)
            ),
            ("Draws", str(self.nboot)),
        ]
        return Summary("Diagnosis", facts, self._table(), self._notes())

    def __repr__(self) -> str:
        table = self._table()
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        rows = [
            f"  {a:{widths[0]}}  {b:>{widths[1]}}  {c:>{widths[2]}}  {d}".rstrip()
            for a, b, c, d in table
        ]
        notes = [textwrap.fill(note, _WIDTH, break_on_hyphens=False) for note in self._notes()]
        return "\n\n".join(block for block in (self._verdict(), "\n".join(rows), *notes) if block)

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def plot(self, ax: Any = None) -> Any:
        """Draw the top findings: the departure, a 95% pointwise band, and binned residuals.

        Where a curve is above zero, the model predicts too little. Needs matplotlib.

        Parameters
        ----------
        ax : Axes or sequence of Axes, optional
            One for each of the first few findings, up to three.

        Returns
        -------
        Axes, or an array of them if there are several panels
        """
        if not self._panels:
            raise ValueError(
                "The model is saturated, so there is no finding to plot. Add variables to x."
            )
        return plot_panels(
            self._panels if ax is None else self._panels[: np.size(ax)], self._unit, ax
        )
