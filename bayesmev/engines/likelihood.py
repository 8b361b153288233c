"""What an engine needs from a likelihood."""

import numpy as np

from bayesmev._core.numerics import xp
from bayesmev._core.numerics.parameters import Space, batch_size, chunks, pick
from bayesmev._core.numerics.xp import Array, Values


class Likelihood:
    """A log-likelihood over distinct observations, each of which occurs ``counts`` times."""

    space: Space
    counts: np.ndarray
    # Numbers held in memory for one draw's terms, which sizes the batches.
    cost: float

    def terms(self, values: Values) -> np.ndarray:
        """Each distinct observation's log-likelihood, for a batch of draws."""
        raise NotImplementedError

    def total(self, values: Values) -> Array:
        raise NotImplementedError

    def starts(self) -> list[Values]:
        raise NotImplementedError

    def far_starts(self) -> list[Values]:
        """Changes to a start that lead to the other maxima that a small sample can have."""
        return []

    def approximate(self) -> "Likelihood | None":
        """A much cheaper likelihood that is close to this one, if there is one."""
        return None

    def pointwise(self, values: Values) -> np.ndarray:
        """``terms``, in batches of bounded memory."""
        result = np.empty((batch_size(values), len(self.counts)))
        for draws in chunks(len(result), self.cost, 1e6):
            with np.errstate(all="ignore"):
                result[draws] = self.terms(pick(values, draws))
        return np.where(result < xp.LOG_ZERO / 2, -np.inf, result)
