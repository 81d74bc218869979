"""Parses the text of an expression into a syntax tree of allowed nodes. The text is never run."""

import ast
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

from scan._errors import InputError
from scan._model import limits
from scan._model.text import PLAIN_CHARACTERS, canonical, quoted

# The levels of precedence, from the loosest, for code that writes expressions.
CHOICE, OR, AND, NOT, COMPARISON, SUM, PRODUCT, SIGN, POWER, ATOM = range(10)

_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻"
_NAME = r"[^\W\d][\w\u0300-\u036f]*"
_TOKEN = re.compile(
    rf"""(?P<skip>\s+|\#[^\n]*)
    |(?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    |(?P<name>{_NAME})
    |(?P<symbol>\*\*|//|[<>=!]=|[-+*/^%<>=(),:\[\]])
    |(?P<other>.)""",
    re.VERBOSE | re.DOTALL,
)
_LAMBDA_HEAD = re.compile(rf"\s*(?:{_NAME}\s*(?:,\s*{_NAME}\s*)*)?:")
_INFIX_WORDS = frozenset({"and", "or", "if", "else", "for", "in"})
_ALLOWED = (
    *(ast.Constant, ast.Name, ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, ast.IfExp, ast.Call),
    *(ast.Lambda, ast.arguments, ast.arg, ast.keyword, ast.Subscript, ast.Slice, ast.List, ast.Tuple),
    *(ast.GeneratorExp, ast.ListComp, ast.comprehension, ast.Load, ast.Store),
    *(ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow, ast.USub, ast.UAdd),
    *(ast.Not, ast.And, ast.Or, ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.Eq, ast.NotEq),
)
_INSTEAD = {
    ".": "write functions without a prefix, as in exp(x)",
    "&": "write `and`",
    "|": "write `or`, or abs(x)",
    "!": "write `not`",
    "?": "write `a if condition else b`",
    "{": "use round brackets",
}


class Numbers(ast.expr):
    """A list of plain numbers. It may be far too long for Python's parser."""

    def __init__(self, values: tuple[float, ...]) -> None:
        super().__init__()
        self.values = values


@dataclass(frozen=True)
class Expression:
    """An expression's text and its checked tree, whose names are canonical and whose numbers are floats."""

    text: str
    tree: ast.expr

    def free_names(self) -> set[str]:
        """The names that it takes from the model: all that no lambda or `for` within it binds."""
        found: set[str] = set()
        stack: list[tuple[ast.AST, frozenset[str]]] = [(self.tree, frozenset())]
        while stack:
            node, bound = stack.pop()
            if isinstance(node, ast.Name) and node.id not in bound:
                found.add(node.id)
            elif isinstance(node, ast.Lambda):
                bound |= {argument.arg for argument in node.args.args}
            elif isinstance(node, ast.GeneratorExp | ast.ListComp):
                for loop in node.generators:
                    stack.append((loop.iter, bound))
                    bound |= {loop.target.id} if isinstance(loop.target, ast.Name) else set()
                    stack.extend((condition, bound) for condition in loop.ifs)
                stack.append((node.elt, bound))
                continue
            stack.extend((child, bound) for child in ast.iter_child_nodes(node))
        return found


def checked_name(name: object) -> str:
    """The name, checked to suit expressions and a store's arrays, and spelt as given if possible."""
    if not isinstance(name, str) or not (canonical(name).isidentifier() and re.fullmatch(_NAME, name)):
        raise InputError(f"{quoted(name)} is not a name: use letters, digits and _, and begin with a letter")
    if any(character in _SUPERSCRIPTS for character in name):
        raise InputError(f"{quoted(name)} is not a name: a superscript means a power")
    if len(name) > limits.NAME_LENGTH:
        raise InputError(f"{quoted(name)} is longer than {limits.NAME_LENGTH} characters")
    if canonical(name) == "not":
        raise InputError("'not' is an operator and cannot be a name")
    return name if name.isidentifier() else canonical(name)


def parse_value(value: object) -> Expression:
    """The expression that a value in a model file gives: a number, a text, or a list of those."""
    text = str(number_or_text(value))
    if not isinstance(value, list) or not all(isinstance(item, int | float) for item in value):
        return parse(text)
    if len(value) > limits.ROWS:
        raise InputError(f"a list may have at most {limits.ROWS:,} numbers, not {len(value):,}")
    return Expression(text, Numbers(tuple(map(float, value))))


def number_or_text(value: object) -> float | str:
    """A value in a model file as a finite number, or as the text of an expression."""
    if isinstance(value, list):
        return "[" + ", ".join(str(number_or_text(item)) for item in value) + "]"
    if isinstance(value, str):
        return value
    if not isinstance(value, int | float):
        raise InputError(f"expected a number or an expression in quotes, not {quoted(value)}")
    return finite_number(value)


def finite_number(value: object) -> float:
    """The value as a float. Anything but a finite number is refused."""
    if not isinstance(value, int | float):
        raise InputError(f"expected a number, not {quoted(value)}")
    if not abs(value) < 1.797e308:
        raise InputError("expected a finite number, below 1e308")
    return float(value)


def parse(text: str) -> Expression:
    """The expression in this text. Python's parser reads it, and all but a few kinds of node are refused."""
    names: dict[str, str] = {}
    source = " ".join(_python_tokens(text, names))
    if not source:
        raise InputError("the expression is empty")
    try:
        tree = ast.parse(source, mode="eval").body
    except SyntaxError as error:
        raise InputError(f"cannot read {quoted(text)}: {_diagnosis(source, error)}") from None
    except (RecursionError, MemoryError):
        raise InputError("the expression is too long or too deeply nested; split it with [let]") from None
    spelling = {alias: name for name, alias in names.items()}
    for node in ast.walk(tree):
        if not isinstance(node, _ALLOWED) or not _is_plain(node):
            raise InputError(f"{quoted(text)} uses Python syntax that models do not have")
        if isinstance(node, ast.Name):
            node.id = spelling[node.id]
        elif isinstance(node, ast.arg | ast.keyword):
            node.arg = spelling[str(node.arg)]
    return Expression(text, tree)


def _python_tokens(text: str, names: dict[str, str]) -> Iterator[str]:
    """The tokens with every name replaced by an alias, so that Python's keywords can be names."""
    plain = re.sub(f"[{_SUPERSCRIPTS}]+", lambda m: f"^{canonical(m[0])} ", text).translate(PLAIN_CHARACTERS)
    previous, after_value, depth, count = "", False, 0, 0
    for match in _TOKEN.finditer(plain):
        kind, token = match.lastgroup, match[0]
        if kind == "skip":
            continue
        count += 1
        depth += (token in "([") - (token in ")]")
        if count > limits.TOKENS:
            raise InputError(f"the expression has more than {limits.TOKENS} parts; split it with [let]")
        if depth > limits.NESTING:
            raise InputError(f"brackets are nested more than {limits.NESTING} deep")
        if kind == "other":
            advice = f": {_INSTEAD[token]}" if token in _INSTEAD else ""
            raise InputError(f"unexpected {quoted(token)} in {quoted(text)}{advice}")
        is_keyword = (
            token == "not"
            or (after_value and token in _INFIX_WORDS)
            or (token == "lambda" and previous != "lambda" and _LAMBDA_HEAD.match(plain, match.end()))
        )
        if kind == "symbol" or is_keyword:
            yield "**" if token == "^" else token
            previous, after_value = token, token in ")]"
            continue
        if after_value:
            raise InputError(f"an operator, such as *, is missing before {quoted(token)} in {quoted(text)}")
        if kind == "name":
            yield names.setdefault(canonical(token), f"n{len(names)}")
        elif math.isinf(float(token)):
            raise InputError(f"the number {quoted(token)} is too large")
        else:
            yield repr(float(token))
        previous, after_value = "", True


def _is_plain(node: ast.AST) -> bool:
    """Whether a node of an allowed kind is also free of *args, defaults and unpacking."""
    match node:
        case ast.arguments():
            return not (node.posonlyargs or node.vararg or node.kwonlyargs or node.kwarg or node.defaults)
        case ast.keyword():
            return node.arg is not None
        case ast.comprehension():
            return isinstance(node.target, ast.Name)
    return True


def _diagnosis(source: str, error: SyntaxError) -> str:
    tokens = source.split()
    if tokens.count("(") != tokens.count(")") or tokens.count("[") != tokens.count("]"):
        return "its brackets do not match"
    if "else" in error.msg:
        return "write `a if condition else b`"
    if "=" in tokens:
        return "give only the right-hand side, and compare with =="
    return "a value or an operator is missing or misplaced"
