"""Summaries that show as text in a terminal and as HTML in a notebook."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any, NamedTuple

import pandas as pd
from scipy import special

Facts = Sequence[tuple[str, str]]
Table = Sequence[Sequence[str]]  # the first row is the header

_WIDTH = 88


class Paragraph(NamedTuple):
    """One piece of a report."""

    text: str
    is_verbatim: bool = False  # a formula or a table's row, which is never wrapped


def _aligned(table: Table) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in table
    ]


@dataclass(frozen=True, repr=False)
class Summary:
    """A titled list of facts, with optional tables and notes."""

    title: str
    facts: Facts
    table: Table = ()
    notes: Sequence[str] = ()
    second_table: Table = ()

    def as_text(self) -> str:
        indent = max(len(label) for label, _ in self.facts) + 2
        facts = [
            textwrap.fill(
                value,
                _WIDTH,
                initial_indent=label.ljust(indent),
                subsequent_indent=" " * indent,
                break_long_words=False,
                break_on_hyphens=False,
            )
            for label, value in self.facts
        ]
        tables = map(_aligned, (self.table, self.second_table))
        notes = [textwrap.fill(note, _WIDTH, break_on_hyphens=False) for note in self.notes]
        blocks = [[self.title, "=" * len(self.title)], facts, *tables, notes]
        return "\n\n".join("\n".join(block) for block in blocks if block)

    def as_html(self) -> str:
        def row(cells: Sequence[str], tag: str, style: str = "") -> str:
            tail = "".join(f"<{tag}{style}>{escape(cell)}</{tag}>" for cell in cells[1:])
            return f"<tr><th{left}>{escape(cells[0])}</th>{tail}</tr>"

        left = ' style="text-align: left"'
        facts = "".join(row(fact, "td", left) for fact in self.facts)
        html = f"<table><caption>{escape(self.title)}</caption>{facts}</table>"
        for header, *rows in filter(None, (self.table, self.second_table)):
            body = "".join(row(cells, "td") for cells in rows)
            html += f"<table>{row(header, 'th')}{body}</table>"
        html += "".join(f"<p>{escape(note)}</p>" for note in self.notes)
        # The classes stop a notebook's MathJax from reading $ in a name as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{html}</div>'

    __str__ = __repr__ = as_text
    _repr_html_ = as_html


def five_decimals(value: float) -> str:
    """The value as R prints round(value, 5), with no trailing zeros."""
    return f"{round(value, 5) + 0.0:.5f}".rstrip("0").rstrip(".")


def pvalue_text(value: float) -> str:
    """Five decimals, unless they would show nothing of the value."""
    return f"{value:.4e}" if 0 < abs(value) < 5e-6 else five_decimals(value)


def pvalue_statement(value: float, draws: int | None = None) -> str:
    """A p-value in a sentence. The least that some draws can give is only a bound."""
    if draws is not None and value * (draws + 1) < 1.5:
        return f"p ≤ {value:.2g}"
    return f"p = {value:.2g}" if value >= 1e-4 else "p < 0.0001"


def pvalue_cell(value: float, draws: int | None) -> str:
    """The same p-value in a table, without its "p =" in front."""
    return pvalue_statement(value, draws).removeprefix("p ").removeprefix("= ")


def number_text(value: float, digits: int) -> str:
    """A number to so many significant digits, or in full where those would need an exponent."""
    return f"{value:,.0f}" if 10**digits - 0.5 <= abs(value) < 1e12 else f"{value:.{digits}g}"


def percent_text(share: float) -> str:
    if 0.995 <= share <= 1:
        return "over 99%"
    if share >= 0.1:
        return f"{100 * share:.0f}%"
    return f"{100 * share:.2g}%" if share >= 1e-4 else "0%"


def listed(phrases: Iterable[str]) -> str:
    *others, last = [*phrases] or [""]
    return f"{', '.join(others)}, and {last}" if others else last


def shortened(text: str, width: int) -> str:
    """The text on one line, and cut to so many characters."""
    text = " ".join(text.split())
    return text if len(text) <= width else text[: width - 1] + "…"


def statistic_text(value: float) -> str:
    """Five decimals, or as many more as four significant digits need."""
    if value == 0 or abs(value) >= 0.01:
        return five_decimals(value)
    return f"{value:.4e}" if abs(value) < 1e-4 else f"{value:#.4g}"


def setting_text(value: Any) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{name} = {setting_text(setting)}" for name, setting in value.items())
    if isinstance(value, tuple):
        return ", ".join(map(setting_text, value)) or "none"
    return f"{value:.5g}" if isinstance(value, float) else str(value)


def coefficient_table(params: pd.Series, errors: pd.Series, freedom: int | None) -> Table:
    """Estimates with t tests, or with z tests if there are no degrees of freedom."""
    letter = "z" if freedom is None else "t"
    table = [["", "estimate", "std. error", letter, f"P>|{letter}|", "[0.025", "0.975]"]]
    quantile = special.ndtri(0.975) if freedom is None else special.stdtrit(freedom, 0.975)
    for name, value, error in zip(params.index, params, errors, strict=True):
        ratio = value / error if error else float("inf")
        tail = special.ndtr(-abs(ratio)) if freedom is None else special.stdtr(freedom, -abs(ratio))
        interval = (f"{value + sign * quantile * error:.5g}" for sign in (-1, 1))
        numbers = f"{value:.6g}", f"{error:.5g}", f"{ratio:.3f}", f"{2 * tail:.4f}"
        table.append([str(name), *numbers, *interval])
    return table


def what_was_allowed_for(
    clustered_by: Sequence[tuple[str, int]],
    lags: int | None,
    time: str | None,
    fixed_effects: Sequence[str],
    *,
    is_said: bool,
) -> str:
    """One line on the dependence that a test allowed for and the effects that it left out.

    `is_said` means that another sentence, on a filter or a doubt, speaks of the errors' order.
    """
    unit = "periods" if lags else "clusters"
    ways = " and ".join(
        f"by {name} ({count:,} {unit})" if name else f"in {count:,} {unit}"
        for name, count in clustered_by
    )
    parts = []
    if ways:
        parts.append(f"clustered {ways}")
    if lags:
        parts.append(f"allows for errors correlated over {lags} lags")
    if fixed_effects and not parts and not is_said:
        parts.append("rows treated as independent")
    if time and not is_said and not lags:
        parts.append(f"time is {time}")
    if fixed_effects:
        parts.append(f"not tested along the fixed effects: {', '.join(fixed_effects)}")
    line = "; ".join(parts)
    return line and f"{line[0].upper()}{line[1:]}."


def what_was_filtered(coefficients: Sequence[float] | None, along: str | None) -> str:
    if coefficients is None:
        return ""
    return (
        f"Prewhitened, taking the errors to be AR({len(coefficients)}) {along}. That assumes that "
        "no error feeds back into later regressors; if one does, pass prewhiten=False."
    )


def what_was_not_scanned(unscanned: Sequence[str]) -> str:
    return f"Not scanned, to save time: {', '.join(unscanned)}." if unscanned else ""


def what_lacks_clusters(variables: Sequence[str]) -> str:
    if not variables:
        return ""
    return (
        f"Too few clusters bear on the form of {', '.join(variables)} to test it: in effect, fewer "
        "than five. A large p-value says nothing about that form."
    )
