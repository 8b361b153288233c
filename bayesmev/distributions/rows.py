"""The density of rows in which each variable is missing, censored or seen, as a PyTensor graph.

Each such pattern has its own formula. Constant data bring only the patterns that they hold.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import combinations, product
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.pytensorf import constant_fold

from bayesmev._core.errors import InputError
from bayesmev._core.numerics.xp import Values
from bayesmev.families import censored
from bayesmev.families.base import Family

MISSING, CENSORED, SEEN = 0, 1, 2
# Data that may change need every pattern, and those are too many beyond this.
MOST_PATTERNS = 81
# The log Fréchet values of some rows and columns, and the log Jacobian of those that are seen.
Standardise = Callable[[Any, list[int], list[int]], tuple[Any, Any]]


@dataclass(frozen=True)
class Batch:
    """Takes rows from arrays that broadcast to a batch. One that all rows share stays as it is."""

    shape: tuple

    def flat(self, x: Any, core: int) -> Any:
        leading = x.ndim - core
        if all(x.type.broadcastable[:leading]):
            return x[(0,) * leading] if leading else x
        tail = [x.type.shape[k] or x.shape[k] for k in range(leading, x.ndim)]
        found = pt.broadcast_to(x, (*self.shape, *tail)).reshape((-1, *tail))
        return pt.specify_shape(found, (None, *x.type.shape[leading:]))


def in_rows(x: Any, core: int, rows: Any) -> Any:
    return x if x.ndim == core else x[rows]


def _patterns(
    states: Any, columns: list[int], kinds: tuple[int, ...]
) -> Iterator[tuple[list, Any]]:
    """Each with the rows that have it."""
    if isinstance(states, np.ndarray):
        found, which = np.unique(states[:, columns], axis=0, return_inverse=True)
        yield from ((list(one), np.flatnonzero(which.ravel() == k)) for k, one in enumerate(found))
        return
    if len(kinds) ** len(columns) > MOST_PATTERNS:
        raise InputError(
            f"Rows of {len(columns)} variables must be a plain array or table, with plain "
            "thresholds, and not pm.Data or a free variable. Or pass pairwise=True."
        )
    for one in product(kinds, repeat=len(columns)):
        yield list(one), pt.nonzero(pt.eq(states[:, columns], np.array(one)).all(axis=1))[0]


def log_density(
    family: Family,
    p: Values,
    states: Any,
    standardise: Standardise,
    maxima: bool,
    pairwise: bool,
) -> Any:
    """One term for each row of ``states``. The parameters have at most one batch axis."""
    total, effort = pt.zeros(states.shape[0], dtype="float64"), int(maxima)
    exact = maxima or pairwise or family.dim == 2
    (states,) = constant_fold([states], raise_not_constant=False)
    kinds = (MISSING, SEEN) if maxima else (MISSING, CENSORED, SEEN)
    for chosen in combinations(range(family.dim), 2 if pairwise else family.dim):
        for pattern, rows in _patterns(states, list(chosen), kinds):
            columns = [j for j, state in zip(chosen, pattern, strict=True) if state != MISSING]
            if not columns:
                continue
            above = [k for k, state in enumerate(filter(None, pattern)) if state == SEEN]
            params = {q.name: in_rows(p[q.name], bool(q.axis), rows) for q in family.space}
            part = None
            if len(columns) > 1:
                part, params = family.restrict(family.prepared(params), columns)
            log_z, term = standardise(rows, columns, above)
            if exact:
                term += censored.log_max_stable_density(part, params, log_z, above, effort)
            else:
                at = standardise(rows, columns, [])[0]
                term -= censored.threshold_exponent(part, params, at, effort)
                if above:
                    term += censored.log_limit_intensity(part, params, log_z, above, effort)
            total = pt.inc_subtensor(total[rows], term)
    return total
