"""One validator for each recurring kind of argument."""

import difflib
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesmev._core.errors import InputError

Seed = int | np.random.Generator | None


def shown(value: object) -> str:
    """A value as an error message quotes it: short, and without NumPy's wrappers."""
    text = repr(value.item() if isinstance(value, np.generic) else value)
    return text if len(text) <= 80 else text[:77] + "..."


def number(value: object, name: str, low: float = -np.inf, high: float = np.inf) -> float:
    """A finite number strictly between ``low`` and ``high``."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a number, not {shown(value)}.")
    return float(floats(value, name, low, high))


def fraction(value: object, name: str) -> float:
    return number(value, name, 0, 1)


def count(value: Any, name: str, least: int = 1, most: int = 10**9) -> int:
    whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole:
        raise InputError(f"{name} must be a whole number, not {shown(value)}.")
    if not least <= int(value) <= most:
        raise InputError(f"{name} must be between {least:,} and {most:,}, not {shown(value)}.")
    return int(value)


def array(value: object, name: str) -> np.ndarray:
    """A new float array; NaN and infinities pass."""
    try:
        if value is None or np.asarray(value).dtype.kind in "cSUMm":
            raise TypeError
        return np.array(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be numbers, not {shown(value)}.") from None


def floats(value: object, name: str, low: float = -np.inf, high: float = np.inf) -> np.ndarray:
    """A new array of finite numbers strictly between ``low`` and ``high``."""
    values = array(value, name)
    outside = ~((values > low) & (values < high))
    if outside.any():
        need = "be finite" if np.isinf([low, high]).all() else f"lie in ({low:g}, {high:g})"
        verb = "is" if need == "be finite" else "does"
        raise InputError(f"{name} must {need}, but {values[outside].flat[0]:g} {verb} not.")
    return values


def one_of(value: object, known: Iterable[str], what: str) -> str:
    options = list(known)
    if isinstance(value, str) and value in options:
        return value
    close = difflib.get_close_matches(str(value)[:100], options, n=1)
    close = [name for name in options if name.lower() == str(value).lower()] or close
    hint = f" Did you mean {close[0]!r}?" if close else ""
    listed = ", ".join(map(repr, options[:40])) + (", ..." if len(options) > 40 else "")
    raise InputError(f"Unknown {what} {shown(value)}.{hint} Choose from {listed}.")


def listed(given: object) -> list:
    """One thing or several, as a list."""
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def columns(chosen: object, known: Sequence[str]) -> tuple[str, ...]:
    """One name or several, each a distinct known column."""
    names = tuple(one_of(str(name), known, "column") for name in listed(chosen))
    if len(set(names)) < len(names):
        raise InputError(f"A column is named twice in {list(names)}; name each once.")
    return names


def per_column(value: object, names: tuple[str, ...], what: str) -> list:
    """One entry for each column, from a mapping, a sequence or a single value."""
    if isinstance(value, Mapping | pd.Series):
        given = {str(key): entry for key, entry in value.items()}
        columns(list(given), names)
        missing = [name for name in names if name not in given]
        if missing:
            raise InputError(f"{what} has no entry for column {missing[0]!r}; give one for each.")
        return [given[name] for name in names]
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
        if len(value) != len(names):
            raise InputError(f"{what} has {len(value)} entries for {len(names)} columns.")
        return list(value)
    return [value] * len(names)


def generator(random_seed: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(random_seed)
    except (TypeError, ValueError):
        raise InputError(
            "random_seed must be a non-negative integer, a NumPy Generator or None, "
            f"not {shown(random_seed)}."
        ) from None


def seed_integer(random_seed: Seed) -> int:
    """The seed as one integer that can be recorded and gives the same result when passed back."""
    rng = generator(random_seed)
    if isinstance(random_seed, numbers.Integral):
        return int(random_seed)
    return int(rng.integers(2**31))
