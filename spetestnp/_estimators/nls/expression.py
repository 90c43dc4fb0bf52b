"""Arithmetic in a nonlinear formula. The text is parsed and walked, never executed."""

import ast
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import special

from ..._checks import suggestion
from ..._inputs.expressions import carets_as_powers, column_named

# SciPy may wrap its ufuncs, so their number of arguments is not read from them.
_OF_TWO = ("minimum", "maximum")
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{
        name: getattr(np, name)
        for name in (
            *("exp", "expm1", "log", "log1p", "log2", "log10", "sqrt", "abs"),
            *("sin", "cos", "tan", "arcsin", "arccos", "arctan", "sinh", "cosh", "tanh"),
            *_OF_TWO,
        )
    },
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "expit": special.expit,
    "logit": special.logit,
    "erf": special.erf,
    "pnorm": special.ndtr,
}
_OPERATORS: dict[type, np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.UAdd: np.positive,
    ast.USub: np.negative,
}

Tree = float | str | tuple[Any, ...]  # a number, a name, or a function and its arguments


class Expression:
    """One side of a nonlinear formula. Call it with a value for each of its `names`."""

    def __init__(self, text: str) -> None:
        self.names: list[str] = []
        try:
            body = ast.parse(
                carets_as_powers(" ".join(text.splitlines())).strip(), mode="eval"
            ).body
        except SyntaxError as error:
            raise ValueError(
                f"The formula has a syntax error in {text.strip()!r}: {error.msg}. "
                "Write it as in 'y ~ a * exp(b * x)'."
            ) from None
        self._tree = self._translate(body)

    def _translate(self, node: ast.expr) -> Tree:
        """Turns Python's syntax tree into a `Tree`, and refuses anything but arithmetic."""
        name = column_named(node)
        if name is not None:
            if name not in self.names:
                self.names.append(name)
            return name
        hint = ""
        match node:
            case ast.Constant(value=int(value) | float(value)):
                return float(value)
            case ast.BinOp() if type(node.op) in _OPERATORS:
                return (_OPERATORS[type(node.op)], *map(self._translate, (node.left, node.right)))
            case ast.UnaryOp() if type(node.op) in _OPERATORS:
                return (_OPERATORS[type(node.op)], self._translate(node.operand))
            case ast.Call(keywords=[]):
                called = ast.unparse(node.func).removeprefix("np.")
                if called not in FUNCTIONS:
                    hint = suggestion(called, FUNCTIONS)
                elif len(node.args) == (2 if called in _OF_TWO else 1):
                    return (FUNCTIONS[called], *map(self._translate, node.args))
        raise ValueError(
            f"{ast.unparse(node)} is not allowed in the formula.{hint} Use numbers, names, "
            f"+ - * / ^ ** and the functions {', '.join(FUNCTIONS)}. For anything else, pass a "
            "Python function."
        )

    def __call__(self, values: Mapping[str, Any]) -> Any:
        return _evaluate(self._tree, values)


def _evaluate(tree: Tree, values: Mapping[str, Any]) -> Any:
    if isinstance(tree, tuple):
        return tree[0](*(_evaluate(branch, values) for branch in tree[1:]))
    return values[tree] if isinstance(tree, str) else tree
