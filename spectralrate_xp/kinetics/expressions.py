"""Arithmetic in named numbers. It is parsed into a tree and walked, and never run as code."""

from __future__ import annotations

import ast
import operator
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from spectralrate_backends import Array
from spectralrate_backends.portable import like, namespace

_LONGEST = 500
_OPERATORS: dict[type, Callable[..., Array]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_CURE = "use names, numbers, + - * / ^, brackets and exp(...), as in 'k_on * c'"


def parse(text: str) -> ast.expr:
    """Raises a ValueError that gives the fault and its cure."""
    if len(text) > _LONGEST:
        raise ValueError(f"it has {len(text)} characters; give at most {_LONGEST}")
    try:
        tree = ast.parse(" ".join(text.replace("^", "**").split()), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise ValueError(f"it is no arithmetic, or a name is a word of Python's; {_CURE}") from None
    list(names_in(tree))
    return tree


def names_in(node: ast.expr, in_exponent: bool = False) -> Iterator[tuple[str, bool]]:
    """Each name, and whether it stands within `exp`."""
    match node:
        case ast.Name(id=name) if name != "exp":
            yield name, in_exponent
        case ast.Constant(value=int() | float() as value) if type(value) is not bool:
            if not abs(value) < 1e300:
                raise ValueError("a number in it is not finite; correct its exponent")
        case ast.BinOp(op=op) if type(op) in _OPERATORS:
            yield from names_in(node.left, in_exponent)
            yield from names_in(node.right, in_exponent)
        case ast.UnaryOp(op=op) if type(op) in _OPERATORS:
            yield from names_in(node.operand, in_exponent)
        case ast.Call(func=ast.Name(id="exp"), args=[inner], keywords=[]):
            yield from names_in(inner, True)
        case _:
            raise ValueError(f"{ast.unparse(node)!r} is not allowed; {_CURE}")


def evaluate(node: Any, values: Mapping[str, Array], beside: Array) -> Array:
    """In the library of `beside`, with the `values` broadcast against each other."""

    def of(node: Any) -> Array:
        match node:
            case ast.Name():
                return values[node.id]
            case ast.BinOp():
                return _OPERATORS[type(node.op)](of(node.left), of(node.right))
            case ast.UnaryOp():
                return _OPERATORS[type(node.op)](of(node.operand))
            case ast.Call():
                return namespace(beside).exp(of(node.args[0]))
        return like(float(node.value), beside)

    return of(node)
