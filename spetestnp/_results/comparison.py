"""The frame that `compare` returns, whose cells stay text in LaTeX, Markdown and HTML."""

import importlib.util
from functools import partial
from typing import Any

import pandas as pd

_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # at the start of a row, it would be read as an argument of \\
    "*": "{*}",
    "≤": r"$\leq$",
    "×": r"$\times$",
    "\n": " ",
}
_MARKDOWN = {character: f"\\{character}" for character in "\\`*_[]<>|$~&"} | {"\n": " "}
_INSTALL = 'Install it with: pip install "spetestnp[tables]"'


def _tabular(frame: pd.DataFrame) -> str:
    """What pandas writes by default, which it cannot do without Jinja2."""

    def row(cells: Any) -> str:
        return " & ".join(map(str, cells)) + r" \\"

    begin = rf"\begin{{tabular}}{{{'l' * (1 + frame.shape[1])}}}"
    head = [r"\toprule", row([frame.columns.name or "", *frame.columns])]
    if frame.index.name is not None:
        head.append(row([frame.index.name, *[""] * frame.shape[1]]))
    body = map(row, frame.itertuples())
    return "\n".join([begin, *head, r"\midrule", *body, r"\bottomrule", r"\end{tabular}", ""])


def _translated(table: dict[str, str], value: Any) -> Any:
    return value.translate(str.maketrans(table)) if isinstance(value, str) else value


class Comparison(pd.DataFrame):
    """A DataFrame of text that escapes itself when it is written out."""

    @property
    def _constructor(self) -> type["Comparison"]:
        return Comparison

    def _escaped(self, table: dict[str, str]) -> pd.DataFrame:
        escaped = partial(_translated, table)
        plain = pd.DataFrame(self).apply(lambda column: column.map(escaped))
        names = {"index": self.index.names, "columns": self.columns.names}
        plain = plain.rename(index=escaped, columns=escaped)
        return plain.rename_axis(
            **{axis: [*map(escaped, labels)] for axis, labels in names.items()}
        )

    def to_latex(self, *args: Any, escape: bool = True, **options: Any) -> Any:
        """As `DataFrame.to_latex`, but every cell and label is escaped unless `escape` is False.

        `columns` and `formatters` take the labels as they are. A formatter gets an escaped cell,
        and may add LaTeX to it. Those and pandas' other options need the extra ``tables``.
        """
        table = _LATEX if escape else {}
        if not args and not options and self.index.nlevels == self.columns.nlevels == 1:
            return _tabular(self._escaped(table))
        if importlib.util.find_spec("jinja2") is None:
            raise ImportError(f"The options of to_latex need Jinja2. {_INSTALL}")
        if options.get("columns") is not None:
            options["columns"] = [_translated(table, label) for label in options["columns"]]
        if isinstance(formatters := options.get("formatters"), dict):
            options["formatters"] = {
                _translated(table, key): formatter for key, formatter in formatters.items()
            }
        return self._escaped(table).to_latex(*args, escape=False, **options)

    def to_markdown(self, *args: Any, **options: Any) -> Any:
        """As `DataFrame.to_markdown`, with every cell and label escaped."""
        if importlib.util.find_spec("tabulate") is None:
            raise ImportError(f"to_markdown needs tabulate. {_INSTALL}")
        return self._escaped(_MARKDOWN).to_markdown(*args, **{"disable_numparse": True} | options)

    def _repr_html_(self) -> str:
        return f'<div class="tex2jax_ignore mathjax_ignore">{self.to_html()}</div>'
