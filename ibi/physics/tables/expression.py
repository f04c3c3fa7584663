"""Arithmetic expressions in r and named parameters. They are parsed, and never run as Python."""

import ast
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ibi.core.arrays import Floats
from ibi.core.errors import InputError, suggestion

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "sin": np.sin,
    "cos": np.cos,
    "tanh": np.tanh,
    "erf": special.erf,
    "erfc": special.erfc,
    "wrap": lambda angle: (angle + np.pi) % (2 * np.pi) - np.pi,
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_SIGNS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^", ast.USub: "-", ast.UAdd: "+"}
_LONGEST = 500
_LAMBDA = "_lambda_"  # a usual name for a parameter, and a keyword to the parser


@dataclass(frozen=True)
class Expression:
    text: str

    def __call__(self, values: Mapping[str, float | Floats]) -> Floats:
        with np.errstate(all="ignore"):
            return np.asarray(self._value(self._tree(), {"pi": np.pi, **values}), dtype=float)

    def names(self) -> set[str]:
        nodes = list(ast.walk(self._tree()))
        called = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
        return {node.id for node in nodes if isinstance(node, ast.Name) and id(node) not in called} - {"pi"}

    def for_openmm(self, values: Mapping[str, float]) -> str:
        """In OpenMM's syntax, with these numbers in place of their names. It must have been evaluated once."""

        def written(node: ast.expr) -> str:
            match node:
                case ast.Name(id="r"):
                    return "r"
                case ast.BinOp(left, operator, right):
                    return f"({written(left)}{_SIGNS[type(operator)]}{written(right)})"
                case ast.UnaryOp(sign, operand):
                    return f"(0{_SIGNS[type(sign)]}{written(operand)})"
                case ast.Call(ast.Name(id=name), [argument]):
                    if name == "wrap":
                        raise InputError("wrap is for angles. Leave it out of a pair's formula.")
                    return f"{name}({written(argument)})"
            number = self._value(node, {"pi": np.pi, **values})
            return f"{number:.10g}" if number >= 0 else f"({number:.10g})"

        return written(self._tree())

    def _tree(self) -> ast.expr:
        if len(self.text) > _LONGEST:
            raise InputError(f"The expression is longer than {_LONGEST} characters. Give a table instead.")
        try:
            text = re.sub(r"\blambda\b", _LAMBDA, " ".join(self.text.replace("^", "**").split()))
            tree = ast.parse(text, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise InputError(f"Cannot read the expression '{self.text}'. Write it like 'a*exp(-r/b)'.") from None
        for node in ast.walk(tree):
            if isinstance(node, ast.Name) and node.id == _LAMBDA:
                node.id = "lambda"
        return tree

    def _value(self, node: ast.expr, values: Mapping[str, Any]) -> Any:
        match node:
            case ast.Constant(value=int() | float() as number) if abs(number) < 1e300:
                return float(number)
            case ast.Name(id=name):
                if name not in values:
                    raise InputError(f"'{name}' in the expression has no value. {suggestion(name, values)}")
                return values[name]
            case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
                return _OPERATORS[type(operator)](self._value(left, values), self._value(right, values))
            case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
                return _OPERATORS[type(sign)](self._value(operand, values))
            case ast.Call(ast.Name(id=name), [argument], []) if name in _FUNCTIONS:
                return _FUNCTIONS[name](self._value(argument, values))
        raise InputError(
            f"'{ast.unparse(node)}' is not allowed in an expression. Use numbers, names, + - * / ^ and "
            f"{', '.join(_FUNCTIONS)}."
        )
