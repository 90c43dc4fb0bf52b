"""The frame that `compare` returns, whose cells stay text in LaTeX, Markdown and HTML."""

from typing import Any

import pandas as pd

_LATEX = {one: f"\\{one}" for one in "&%$#_{}"} | {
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
_MARKDOWN = {one: f"\\{one}" for one in "\\`*_[]<>|$~&"} | {"\n": " "}


class Comparison(pd.DataFrame):
    """A DataFrame of text that escapes itself when it is written out."""

    @property
    def _constructor(self) -> type["Comparison"]:
        return Comparison

    def _escaped(self, table: dict[str, str]) -> pd.DataFrame:
        translation = str.maketrans(table)

        def escaped(value: Any) -> Any:
            return value.translate(translation) if isinstance(value, str) else value

        plain = pd.DataFrame(self).apply(lambda column: column.map(escaped))
        return plain.rename(index=escaped, columns=escaped)

    def to_latex(self, *args: Any, escape: bool = True, **options: Any) -> Any:
        """As `DataFrame.to_latex`, but every cell and label is escaped unless `escape` is False."""
        plain = self._escaped(_LATEX if escape else {})
        return plain.to_latex(*args, escape=False, **options)

    def to_markdown(self, *args: Any, **options: Any) -> Any:
        """As `DataFrame.to_markdown`, with every cell and label escaped."""
        return self._escaped(_MARKDOWN).to_markdown(*args, **{"disable_numparse": True} | options)

    def _repr_html_(self) -> str:
        return f'<div class="tex2jax_ignore mathjax_ignore">{self.to_html()}</div>'
