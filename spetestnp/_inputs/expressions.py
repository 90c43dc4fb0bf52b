"""The text of formulas: carets, dots, and the names that an expression uses."""

import ast
import keyword
import re
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator

_QUOTED = re.compile(r"""("[^"]*"|'[^']*'|`[^`]*`)""")
_DOT = re.compile(r"(?<![\w.)\]])\.(?![\w.])")


def has_caret(text: str) -> bool:
    return "^" in _QUOTED.sub("", text)


def _outside_quotes(text: str, change: Callable[[str], str]) -> str:
    parts = _QUOTED.split(text)
    parts[::2] = map(change, parts[::2])
    return "".join(parts)


def carets_as_powers(text: str) -> str:
    return _outside_quotes(text, lambda part: part.replace("^", "**"))


def column_named(node: ast.AST) -> str | None:
    """The name in `age` or `Q("odd name")`."""
    match node:
        case ast.Name(id=name):
            return name
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
            return name
    return None


def parse_factor(code: str) -> ast.expr:
    # formulaic quotes odd names with backticks.
    try:
        return ast.parse(re.sub(r"`([^`]*)`", lambda m: f"Q({m[1]!r})", code), mode="eval").body
    except SyntaxError:
        return ast.Name(code)


def names_in(node: ast.AST) -> Iterator[str]:
    """Names used as values, in reading order."""
    name = column_named(node)
    if name is not None:
        yield name
        return
    for child in ast.iter_child_nodes(node):
        if not (isinstance(node, ast.Call) and child is node.func and isinstance(child, ast.Name)):
            yield from names_in(child)


def declared_categorical(node: ast.AST) -> str | None:
    """The name in `C(name, ...)`."""
    match node:
        case ast.Call(func=ast.Name(id="C"), args=[first, *_]):
            return column_named(first)
    return None


def columns_in(factors: Collection[str], available: Collection[Hashable]) -> list[str]:
    """The available columns that the factors of a formula refer to, in reading order."""
    names = []
    for code in factors:
        used = [name for name in names_in(parse_factor(code)) if name in available]
        # formulaic gives an odd name bare, where it is a whole factor.
        names += used or ([code] if code in available else [])
    return list(dict.fromkeys(names))


def is_column(code: str, available: Collection[Hashable]) -> bool:
    """Whether a factor is a column as it stands, or one declared categorical."""
    node = parse_factor(code)
    return code in available or (column_named(node) or declared_categorical(node)) in available


def quoted(name: str) -> str:
    """How a formula names a column."""
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"Q({name!r})"


def has_dot(text: str) -> bool:
    return any(_DOT.search(part) for part in _QUOTED.split(text)[::2])


def with_dot_as(text: str, names: Iterable[str]) -> str:
    every = " + ".join(map(quoted, names))
    whole = text.partition("~")[2].strip() == "."
    return _outside_quotes(
        text, lambda part: _DOT.sub(lambda _: every if whole else f"({every})", part)
    )


def power_of_a_term(text: str) -> re.Match[str] | None:
    """Finds a term like `age**2` outside any call, where a formula takes it for plain age."""
    outside_calls = carets_as_powers(_QUOTED.sub("", text))
    while re.search(r"\([^()]*\)", outside_calls):
        outside_calls = re.sub(r"\([^()]*\)", "@", outside_calls)
    return re.search(r"(\w+)\s*\*\*\s*(\d+)", outside_calls)


def in_typed_order(codes: Iterable[str], formula: str) -> list[str]:
    """Sorts factors as the formula has them, since the engines sort by a rule of their own."""
    text = "".join(formula.partition("~")[2].split())

    def place(code: str) -> int:
        bare = "".join(code.split())
        alone = re.search(rf"(?:^|[-+*:/`]|(?<!\w)\(){re.escape(bare)}(?![\w(])", text)
        return alone.start() if alone else len(text)

    return sorted(dict.fromkeys(codes), key=place)


def split_outside_brackets(text: str, separator: str) -> list[str]:
    """Splits the text at each separator that is outside all brackets and quotations."""
    parts, depth = [""], 0
    for position, piece in enumerate(_QUOTED.split(text)):
        if position % 2:  # a quotation
            parts[-1] += piece
            continue
        for character in piece:
            if character in "([{":
                depth += 1
            elif character in ")]}":
                depth -= 1
            if character == separator and not depth:
                parts.append("")
            else:
                parts[-1] += character
    return [part.strip() for part in parts]


def summands(text: str) -> list[str]:
    """The parts of a right-hand side between its outermost plus signs."""
    return [part for part in split_outside_brackets(text, "+") if part]
