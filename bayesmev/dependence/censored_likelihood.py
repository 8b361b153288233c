"""The censored likelihood, full or pairwise. With nothing censored it is the max-stable one.

Two variables follow Ledford and Tawn (1996), more follow Wadsworth and Tawn (2014).
"""

from collections.abc import Iterator
from typing import Generic, Self, TypeVar

import numpy as np

from bayesmev._core import advice
from bayesmev._core.errors import InputError
from bayesmev._core.numerics import xp
from bayesmev._core.numerics.parameters import Space, batch_size
from bayesmev._core.numerics.xp import Array, Values
from bayesmev.dependence.varying.following import Following
from bayesmev.engines.likelihood import Likelihood
from bayesmev.families.base import Parametric, faces
from bayesmev.margins.standardisers import Rows, Standardiser

Kind = TypeVar("Kind", bound=Parametric)


class CensoredLikelihood(Likelihood, Generic[Kind]):
    """Sorts the rows by which variables they have, and which of those exceed."""

    # Whether more than two variables have a distribution function, and not just a Poisson limit.
    always_exact = False

    def __init__(
        self,
        rows: Rows,
        margins: Standardiser,
        family: Kind,
        chi: np.ndarray,
        pairwise: bool,
        effort: int,
        following: Following | None = None,
    ) -> None:
        d = family.dim
        self.rows, self.margins, self.family, self._chi = rows, margins, family, chi
        self._by_pairs = pairwise or d == 2
        self._exact = self._by_pairs or self.always_exact
        self._following, effects = following, [following.parameter] if following else []
        self.space = Space([*margins.parameters, *family.space, *effects])
        self.counts, self._effort = rows.counts, effort
        self.cost = len(rows.counts) * d * (4 if self._by_pairs else 60)
        self._sets = family.pairs if self._by_pairs else [tuple(range(d))]
        self.cost = max(self.cost, len(rows.counts) * len(self._sets))
        # A sum over pairs counts each margin this often.
        self._times = d - 1 if self._by_pairs else 1
        if margins.beyond_rows:
            self.counts = np.append(rows.counts, np.ones(len(margins.beyond_rows(margins.start))))
        if not self._exact:
            start = {name: value[None] for name, value in self.starts()[0].items()}
            if self.pointwise(start).min() == -np.inf:
                raise InputError(
                    "Some variables exceed their thresholds together although no subset holds "
                    "them all. Add the full set to subsets=, or use pairwise=True."
                )

    def starts(self) -> list[Values]:
        others = self.margins.start | (self._following.start if self._following else {})
        return [{**others, **start} for start in self.family.starts(self._chi)]

    def far_starts(self) -> list[Values]:
        return self.family.far_starts()

    def approximate(self) -> Self | None:
        # With three variables each integral has one dimension, and costs little as it is.
        if self._by_pairs or not self.family.uses_rule or self.family.dim < 4:
            return None
        same = self.rows, self.margins, self.family, self._chi
        return type(self)(*same, False, -1, self._following)

    def _pieces(self, values: Values) -> Iterator[tuple[Array, np.ndarray]]:
        """Terms with the rows that they belong to. A single term is shared by all its rows."""
        log_z, log_jacobian = self.margins(values)
        p, entry, observed = (
            self.family.prepared(self.family.space.by_row(values)),
            self.rows.entry,
            ~np.isnan(self.rows.values),
        )
        exceeds, following = self.rows.above, self._following
        changes = following.changes(values) if following else None

        def in_rows(columns: np.ndarray, rows: np.ndarray) -> Values:
            moved = Following.at(self.family, values, changes, rows)
            return self.family.restrict(self.family.prepared(moved), list(columns))[1]

        for chosen in map(np.array, self._sets):
            for seen, rows in faces(observed[:, chosen]):
                if not len(seen):
                    continue
                columns = chosen[seen]
                part, params = (
                    self.family.restrict(p, list(columns)) if len(seen) > 1 else (None, p)
                )
                varies = following is not None and part is not None
                if not self._exact:
                    at = xp.take(log_z, np.tile(columns, (len(rows) if varies else 1, 1)))
                    own = in_rows(columns, rows) if varies else params
                    yield -self._exponent(part, own, at), rows
                for above, which in faces(exceeds[np.ix_(rows, columns)]):
                    if len(above) or self._exact:
                        distinct = rows[which] if len(above) or varies else rows[which[:1]]
                        index = entry[np.ix_(distinct, columns)]
                        own = in_rows(columns, distinct) if varies else params
                        term = self._density(part, own, xp.take(log_z, index), list(above))
                        if len(above):
                            term = term + xp.total(xp.take(log_jacobian, index[:, above]))
                        yield term, rows[which]
        if self.margins.beyond_rows:
            beyond = np.arange(len(self.rows.counts), len(self.counts))
            yield self.margins.beyond_rows(values) * self._times, beyond

    def _exponent(self, part: Kind | None, p: Values, log_z: Array) -> Array:
        """V at the thresholds, for the Poisson limit. One variable has no ``part``."""
        raise NotImplementedError

    def _density(self, part: Kind | None, p: Values, log_z: Array, above: list[int]) -> Array:
        """The log density of the variables ``above``, with the others censored."""
        raise NotImplementedError

    def of_margins(self, values: Values, weights: np.ndarray) -> Array:
        """The weighted sum of the margins' own log-likelihoods."""
        (log_z, log_jacobian), rows = self.margins(values), self.rows
        d, columns = len(weights), rows.entries(rows.levels)[1]
        below, measure = rows.counts @ (rows.values <= rows.levels), xp.exp(-log_z)
        each = rows.counts[np.nonzero(rows.above)[0]]
        density = (log_jacobian - 2 * log_z - measure)[..., d:] * (weights[columns[d:]] * each)
        return xp.total(density) - xp.total(measure[..., :d] * (below * weights))

    def terms(self, values: Values) -> np.ndarray:
        result = np.zeros((batch_size(values), len(self.counts)))
        for term, rows in self._pieces(values):
            result[:, rows] += term
        return result

    def total(self, values: Values) -> Array:
        result = -self._following.roughness(values) if self._following else 0.0
        for term, rows in self._pieces(values):
            result = result + xp.total(term * self.counts[rows])
        return result


def require_offered(family: Parametric, pairwise: bool, most: int, what: str) -> None:
    """Refuse a family and dimension that have no likelihood here, naming the one to use."""
    if family.most_censored < 2:
        raise InputError(
            f"The {family.name} family has no closed form for V, so it has no {what} likelihood. "
            f"{advice.ANGULAR_FAMILY}"
        )
    if not pairwise and family.dim > most:
        raise InputError(
            f"The full {what} likelihood of {family.name!r} is offered for up to {most} variables, "
            f"not {family.dim}. {advice.PAIRWISE}"
        )
