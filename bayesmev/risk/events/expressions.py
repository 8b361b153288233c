"""Arithmetic on columns."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

OPERATORS: dict[str, Callable] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
}
ONE_ARGUMENT: dict[str, Callable] = {
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
}
MANY_ARGUMENTS: dict[str, Callable] = {"min": np.minimum, "max": np.maximum, "hypot": np.hypot}

# How a quantity moves as every variable grows more extreme: +1, -1, 0 (not at all) or None.
Trend = int | None


def common_trend(trends: Iterable[Trend]) -> Trend:
    moving = set(trends) - {0}
    return None if len(moving) > 1 else moving.pop() if moving else 0


def turned(trend: Trend, factor: float) -> Trend:
    return None if trend is None else int(trend * np.sign(factor))


class Expression:
    names: frozenset[str]

    def evaluate(self, columns: Mapping[str, np.ndarray]) -> Any:
        raise NotImplementedError

    def trend(self, signs: Mapping[str, int]) -> Trend:
        raise NotImplementedError


@dataclass(frozen=True)
class Number(Expression):
    value: float
    names = frozenset()

    def evaluate(self, columns: Mapping[str, np.ndarray]) -> Any:
        return self.value

    def trend(self, signs: Mapping[str, int]) -> Trend:
        return 0

    def __str__(self) -> str:
        return f"{self.value:.12g}"


class Column(Expression):
    def __init__(self, name: str) -> None:
        self.name, self.names = name, frozenset([name])

    def evaluate(self, columns: Mapping[str, np.ndarray]) -> Any:
        return columns[self.name]

    def trend(self, signs: Mapping[str, int]) -> Trend:
        return signs[self.name]

    def __str__(self) -> str:
        return self.name if self.name.isidentifier() else f"`{self.name}`"


class Chain(Expression):
    """Operators applied from left to right. A long sum stays flat, so nothing recurses deeply."""

    def __init__(self, first: Expression, rest: list[tuple[str, Expression]]) -> None:
        self.first, self.rest = first, rest
        self.names = first.names.union(*(operand.names for _, operand in rest))

    def evaluate(self, columns: Mapping[str, np.ndarray]) -> Any:
        result = self.first.evaluate(columns)
        for operator, operand in self.rest:
            result = OPERATORS[operator](result, operand.evaluate(columns))
        return result

    def trend(self, signs: Mapping[str, int]) -> Trend:
        trend = self.first.trend(signs)
        constant = self.first.value if isinstance(self.first, Number) else None
        for operator, operand in self.rest:
            if operator in "+-":
                trend = common_trend(
                    [trend, turned(operand.trend(signs), -1 if operator == "-" else 1)]
                )
            elif operator != "**" and isinstance(operand, Number) and operand.value:
                trend = turned(trend, operand.value)
            elif operator == "*" and constant is not None:
                trend = turned(operand.trend(signs), constant)
            else:
                return None
            constant = None
        return trend

    def __str__(self) -> str:
        return (
            f"({self.first}{''.join(f' {operator} {operand}' for operator, operand in self.rest)})"
        )


class Call(Expression):
    def __init__(self, function: str, arguments: list[Expression]) -> None:
        self.function, self.arguments = function, arguments
        self.names = frozenset().union(*(argument.names for argument in arguments))

    def evaluate(self, columns: Mapping[str, np.ndarray]) -> Any:
        values = (argument.evaluate(columns) for argument in self.arguments)
        if self.function in ONE_ARGUMENT:
            return ONE_ARGUMENT[self.function](*values)
        return reduce(MANY_ARGUMENTS[self.function], values)

    def trend(self, signs: Mapping[str, int]) -> Trend:
        if self.function not in ("min", "max", "exp"):
            return None
        return common_trend(argument.trend(signs) for argument in self.arguments)

    def __str__(self) -> str:
        return f"{self.function}({', '.join(map(str, self.arguments))})"
