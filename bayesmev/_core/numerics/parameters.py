"""Named parameters, and the flat unconstrained vector that engines work on."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from bayesmev._core import checks
from bayesmev._core.errors import InputError
from bayesmev._core.numerics import xp
from bayesmev._core.numerics.domains import Domain
from bayesmev._core.numerics.priors import Prior
from bayesmev._core.numerics.xp import Array, Values

# Which draws to take, as NumPy indexes them.
Draws: TypeAlias = int | slice | np.ndarray | tuple | None


@dataclass(frozen=True)
class Parameter:
    """A scalar, or with ``axis`` a vector with one entry for each of ``labels``."""

    name: str
    domain: Domain
    prior: Prior
    axis: str | None = None
    labels: tuple[str, ...] = ()

    @property
    def size(self) -> int:
        return len(self.labels) if self.axis else 1

    @property
    def entries(self) -> list[str]:
        return [f"{self.name}[{label}]" for label in self.labels] if self.axis else [self.name]

    def vector(self, value: Array) -> Array:
        return value if self.axis else value[..., None]

    def natural(self, vector: Array) -> Array:
        return vector if self.axis else vector[..., 0]

    def checked(self, value: object) -> np.ndarray:
        """The value as an array with any batch axes, or an error that says what is wrong."""
        values, domain = checks.floats(value, self.name), self.domain
        if self.axis and values.ndim == 0 and self.size == 1:
            values = values[None]
        if self.axis and values.shape[-1:] != (self.size,):
            raise InputError(
                f"{self.name} needs {self.size} values, one for each {self.axis}, "
                f"but has shape {values.shape}."
            )
        outside = values[~domain.inside(values)]
        if outside.size:
            ends = "[]" if domain.closed else "()"
            span = f"{ends[0]}{domain.low:g}, {domain.high:g}{ends[1]}"
            raise InputError(f"{self.name} must lie in {span}, but {outside[0]:g} does not.")
        with np.errstate(all="ignore"):
            valid = np.all(domain.holds(self.vector(values), {}))
        if not valid:
            raise InputError(f"{self.name} {domain.condition}; {checks.shown(value)} does not.")
        return values


class Space:
    """Parameters in order, mapped to and from one unconstrained vector."""

    def __init__(self, parameters: Sequence[Parameter]) -> None:
        self.parameters = tuple(parameters)
        ends = np.cumsum([0, *(parameter.size for parameter in parameters)]).tolist()
        self.slices = {p.name: slice(*ends[i : i + 2]) for i, p in enumerate(parameters)}
        self.size = ends[-1]

    def __iter__(self) -> Iterator[Parameter]:
        return iter(self.parameters)

    @property
    def entries(self) -> list[str]:
        return [entry for parameter in self for entry in parameter.entries]

    @property
    def search_box(self) -> np.ndarray:
        return np.array([p.domain.search for p in self for _ in range(p.size)])

    def forward(self, u: Array) -> tuple[Values, Array]:
        """The parameters' values and the log Jacobian."""
        values: Values = {}
        log_jacobian = 0.0
        for parameter in self:
            vector, term = parameter.domain.forward(u[..., self.slices[parameter.name]], values)
            values[parameter.name] = parameter.natural(vector)
            log_jacobian = log_jacobian + term
        return values, log_jacobian

    def values(self, u: Array) -> Values:
        return self.forward(u)[0]

    def draws(self, u: np.ndarray) -> Values:
        """``values`` for many rows of coordinates, in batches of bounded memory."""
        return self.joined(self.values(u[rows]) for rows in chunks(len(u), 8 * self.size))

    def joined(self, batches: Iterable[Values]) -> Values:
        """Batches of draws, end to end."""
        return self.split(np.concatenate([self.flatten(batch) for batch in batches]))

    def inverse(self, values: Values) -> Array:
        return xp.concatenate([p.domain.inverse(p.vector(values[p.name]), values) for p in self])

    def flatten(self, values: Values) -> Array:
        return xp.concatenate([parameter.vector(values[parameter.name]) for parameter in self])

    def among(self, values: Values) -> Values:
        return {parameter.name: values[parameter.name] for parameter in self}

    def by_row(self, values: Values) -> Values:
        """These parameters with an axis added, to broadcast against rows."""
        return {q.name: q.natural(q.vector(values[q.name])[..., None, :]) for q in self}

    def split(self, flat: Array) -> Values:
        return {p.name: p.natural(flat[..., self.slices[p.name]]) for p in self}


def pick(values: Values, index: Draws) -> Values:
    """Index the batch axes of every parameter."""
    return {name: value[index] for name, value in values.items()}


def joined(each: Sequence[Values]) -> Values:
    """The draws of several variables, side by side."""
    keys = dict.fromkeys(key for values in each for key in values)
    return {
        key: np.concatenate([values[key] for values in each if key in values], axis=-1)
        for key in keys
    }


def batch_size(values: Values) -> int:
    return len(next(iter(values.values())))


def chunks(length: int, cost_each: float, budget: float = 250_000) -> list[slice]:
    """Slices small enough that the working arrays stay in cache and memory stays flat."""
    step = max(1, int(budget / max(cost_each, 1)))
    return [slice(start, min(start + step, length)) for start in range(0, length, step)]


def stacked(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """Arrays along a new first axis. Short ones are padded with their last entries."""
    shape = np.max([np.shape(array) for array in arrays], axis=0)
    return np.array([
        np.pad(array, [(0, n) for n in shape - np.shape(array)], "edge") if len(shape) else array
        for array in arrays
    ])  # fmt: skip
