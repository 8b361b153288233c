"""The asymmetric logistic family (Tawn 1990)."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from bayesmev._core import checks
from bayesmev._core.errors import InputError
from bayesmev._core.numerics import xp
from bayesmev._core.numerics.domains import UNIT, Domain
from bayesmev._core.numerics.parameters import Parameter
from bayesmev._core.numerics.points import Rule
from bayesmev._core.numerics.priors import Uniform
from bayesmev._core.numerics.xp import Array, Values
from bayesmev._core.types import Subsets
from bayesmev.families import logistic
from bayesmev.families.base import Family


class Shares(Domain):
    """Weights whose sum for each variable is at most one; the variable alone takes the rest."""

    low, high, closed = 0.0, 1.0, True
    search = (-12.0, 12.0)
    condition = "must sum to at most 1 over the subsets that hold each variable"

    def __init__(self, owners: np.ndarray) -> None:
        self._same = (owners[:, None] == owners).astype(float)
        self.entrywise = len(set(owners)) == len(owners)

    def _owner_sum(self, values: Array) -> Array:
        return xp.total(values[..., None, :] * self._same)

    def forward(self, u: Array, earlier: Values) -> tuple[Array, Array]:
        log_sum = xp.log1p(self._owner_sum(xp.exp(u)))
        return xp.exp(u - log_sum), xp.total(u - log_sum * (1 + 1 / self._same.sum(axis=1)))

    def inverse(self, value: Array, earlier: Values) -> Array:
        return xp.log(value) - xp.log1p(-self._owner_sum(value))

    def holds(self, value: Array, earlier: Values) -> Array:
        return (self._owner_sum(value) < 1 + 1e-12).all(axis=-1)


class AsymmetricLogistic(Family):
    """``V`` is a sum over subsets of logistic terms at ``x / psi``.

    By default the one subset is the full set, ``alpha`` is a scalar and ``psi`` has one weight
    for each variable. With ``subsets``, ``alpha`` has one value for each subset and ``psi`` one
    for each member of each subset in turn. Single variables take the weight that is left.
    """

    name = "asymmetric_logistic"
    title = "asymmetric logistic"
    sized_by = ("psi", "variable")
    most_censored = 10
    has_faces = True

    def __init__(self, names: Sequence[str], subsets: Subsets = None) -> None:
        super().__init__(names)
        self.custom = subsets is not None
        self.subsets = self._read(subsets) if self.custom else [tuple(range(self.dim))]

    def _read(self, subsets: Subsets) -> list[tuple[int, ...]]:
        found = []
        for subset in subsets if isinstance(subsets, Iterable) else [subsets]:
            if isinstance(subset, str) or not isinstance(subset, Iterable):
                raise InputError("subsets must be a list of lists of column names or positions.")
            named = [
                self.names[j] if isinstance(j, int | np.integer) and 0 <= j < self.dim else j
                for j in subset
            ]
            members = tuple(self.names.index(name) for name in checks.columns(named, self.names))
            if len(members) > 1:
                found.append(members)
        if not found or len({frozenset(members) for members in found}) < len(found):
            raise InputError("subsets needs at least one set of two or more variables, each once.")
        return found

    @property
    def options(self) -> dict:
        return {"subsets": [list(members) for members in self.subsets]} if self.custom else {}

    @property
    def _owners(self) -> np.ndarray:
        return np.array([j for members in self.subsets for j in members], dtype=int)

    def declare(self) -> list[Parameter]:
        shares = Shares(self._owners)
        if not self.custom:
            psi = Parameter("psi", shares, Uniform(), "variable", self.names)
            return [Parameter("alpha", UNIT, Uniform()), psi]
        named = [[self.names[j] for j in members] for members in self.subsets]
        labels = tuple("+".join(names) for names in named)
        members = tuple(f"{name} in {'+'.join(names)}" for names in named for name in names)
        return [
            Parameter("alpha", UNIT, Uniform(), "subset", labels),
            Parameter("psi", shares, Uniform(), "member", members),
        ]

    def starts(self, chi: np.ndarray) -> list[Values]:
        alpha = logistic.alpha_from_chi(chi) * (np.ones(len(self.subsets)) if self.custom else 1)
        even = 1 / np.bincount(self._owners)[self._owners]
        return [{"alpha": np.asarray(alpha * s), "psi": even * s} for s in (0.95, 0.6)]

    def far_starts(self) -> list[Values]:
        ends = np.array([[0.5, 0.95, 0.25], [0.5, 0.25, 0.95], [0.25, 0.3, 0.3]])
        pair = self.dim == 2 and not self.custom
        return [{"alpha": end[0], "psi": end[1:]} for end in ends] if pair else []

    def nesting(self, smaller: Family) -> str | None:
        def named(family: AsymmetricLogistic) -> set[frozenset[str]]:
            return {frozenset(family.names[j] for j in members) for members in family.subsets}

        if isinstance(smaller, AsymmetricLogistic):
            return "boundary" if named(smaller) < named(self) else None
        whole = isinstance(smaller, logistic.Logistic) and frozenset(self.names) in named(self)
        return "boundary" if whole else None

    def _terms(self, p: Values) -> Iterator[tuple[list[int], Array, Array]]:
        """Each subset's members, its alpha and the logs of its weights."""
        log_psi, start = xp.log(xp.maximum(p["psi"], xp.TINY)), 0
        for position, members in enumerate(self.subsets):
            alpha = p["alpha"][..., position] if self.custom else p["alpha"]
            yield list(members), alpha, log_psi[..., start : start + len(members)]
            start += len(members)

    def _alone(self, p: Values, j: int) -> Array:
        shared = xp.total(p["psi"] * (self._owners == j))
        return xp.maximum(1 - shared, xp.TINY)

    def restrict(self, p: Values, columns: Sequence[int]) -> tuple["AsymmetricLogistic", Values]:
        columns = list(columns)
        part = AsymmetricLogistic([self.names[j] for j in columns])
        if not self.custom:
            return part, {"alpha": p["alpha"], "psi": xp.take(p["psi"], columns)}
        # Subsets cut down to one variable stay: their logistic term is that variable alone.
        kept = [i for i, members in enumerate(self.subsets) if set(members) & set(columns)]
        part.custom = True
        part.subsets = [
            tuple(columns.index(j) for j in self.subsets[i] if j in columns) for i in kept
        ]
        weights = np.flatnonzero(np.isin(self._owners, columns))
        return part, {"alpha": xp.take(p["alpha"], kept), "psi": xp.take(p["psi"], weights)}

    def _log_sum(self, p: Values, log_x: Array, above: Sequence[int], exactly: bool) -> Array:
        parts = [xp.LOG_ZERO + 0 * log_x[..., 0]]
        for members, alpha, log_psi in self._terms(p):
            if set(above) <= set(members) and (len(above) == len(members) or not exactly):
                inner = [members.index(j) for j in above]
                term = logistic.log_partial(alpha, xp.take(log_x, members) - log_psi, inner)
                parts.append(term - xp.total(xp.take(log_psi, inner)))
        if len(above) == 1:
            parts.append(xp.log(self._alone(p, above[0])) - 2 * log_x[..., above[0]])
        parts = parts[1:] or parts
        return parts[0] if len(parts) == 1 else xp.logsumexp(xp.stack(parts))

    def log_partial(self, p: Values, log_x: Array, above: Sequence[int], rule: Rule) -> Array:
        return self._log_sum(p, log_x, above, exactly=False)

    def log_face(self, p: Values, log_x: np.ndarray, present: Sequence[int]) -> Array:
        return self._log_sum(p, log_x, present, exactly=True)

    def tail_dependence(self, p: Values, x: np.ndarray, rule: Rule) -> np.ndarray:
        result = 0 * x[..., 0]
        for members, alpha, log_psi in self._terms(p):
            if len(members) == self.dim:
                result = result + logistic.tail_dependence(alpha, np.log(x[..., members]) - log_psi)
        return result

    @property
    def n_uniforms(self) -> int:
        return self.dim + 1

    def log_extremal(self, p: Values, k: int, u: np.ndarray) -> np.ndarray:
        log_y = np.full((len(p["psi"]), len(u), self.dim), -np.inf)
        log_y[..., k] = 0.0
        remaining = u[:, 0]
        for members, alpha, log_psi in self._terms(p):
            if k in members:
                place = members.index(k)
                weight = np.exp(log_psi[..., place])
                chosen = ((remaining >= 0) & (remaining < weight))[..., None]
                drawn = logistic.log_extremal(alpha, place, u[:, 1:][:, members]) + log_psi
                drawn = np.where(log_psi > np.log(2 * xp.TINY), drawn, -np.inf)
                log_y[..., members] = np.where(chosen, drawn, log_y[..., members])
                remaining = remaining - weight
        return log_y
