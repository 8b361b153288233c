"""A loss as users state it: text in the events' language, or a function of a DataFrame."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayesmev._core import checks
from bayesmev._core.errors import InputError
from bayesmev.risk.context import Context
from bayesmev.risk.events.expressions import Expression, Trend
from bayesmev.risk.events.parser import parse_expression

Damage: TypeAlias = str | Callable[[pd.DataFrame], Any]


class Function(Expression):
    def __init__(self, function: Callable[[pd.DataFrame], Any], names: tuple[str, ...]) -> None:
        self.function, self.order, self.names = function, names, frozenset(names)

    def evaluate(self, columns: Mapping[str, np.ndarray]) -> Any:
        arrays = np.broadcast_arrays(*(columns[name] for name in self.order))
        rows = np.column_stack([x.ravel() for x in arrays])
        # A search may go past the ends of a law, which the function need not know.
        found, finite = np.full(len(rows), np.nan), np.isfinite(rows).all(axis=1)
        if finite.any():
            found[finite] = self._called(pd.DataFrame(rows[finite], columns=list(self.order)))
        return found.reshape(arrays[0].shape)

    def _called(self, rows: pd.DataFrame) -> np.ndarray:
        try:
            with np.errstate(all="ignore"):
                found = np.asarray(self.function(rows), dtype=float)
        except Exception as error:
            raise InputError(
                f"The loss {self} failed on a table of {list(self.order)}, with {error!r}. It must "
                "take a DataFrame of many rows, and return a number for each."
            ) from error
        if found.shape != (len(rows),):
            raise InputError(
                f"The loss {self} must return one number for each of its {len(rows):,} rows, but "
                f"returned the shape {found.shape}."
            )
        return found

    def trend(self, signs: Mapping[str, int]) -> Trend:
        return None

    def __str__(self) -> str:
        return getattr(self.function, "__name__", "function").replace("<lambda>", "function")


def read_loss(given: Damage, names: tuple[str, ...], what: str = "A loss") -> Expression:
    if callable(given):
        return Function(given, names)
    if not isinstance(given, str):
        raise InputError(
            f'{what} must be text such as "max({names[0]} - 2, 0) * 40", or a function of a '
            f"DataFrame; not {checks.shown(given)}."
        )
    return parse_expression(given, names)


def evaluated(loss: Expression, columns: Mapping[str, np.ndarray]) -> np.ndarray:
    """For rows that could happen, each of which must have one."""
    with np.errstate(all="ignore"):
        found = np.asarray(loss.evaluate(columns), dtype=float)
    if (undefined := np.isnan(found)).any():
        row = ", ".join(f"{n} = {columns[n][undefined.argmax()]:.4g}" for n in sorted(loss.names))
        raise InputError(
            f"The loss {loss} is NaN where {row}. It must give a number for any row, however "
            "ordinary or far beyond the record."
        )
    return found


def recorded(loss: Expression, context: Context) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The rows that have all its variables, and their values under the question's conditions."""
    record = context.current_record
    if record is None:
        return np.empty(0, dtype=int), {name: context.probe[name] for name in loss.names}
    rows = np.flatnonzero(~np.isnan(sum(record.column(name) for name in loss.names)))
    return rows, {name: record.column(name)[rows] for name in loss.names}
