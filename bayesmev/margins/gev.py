"""GEV margins of block maxima: their parameters, and each one's own maximum likelihood."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesmev.margins import gpd
from bayesmev.numerics import xp
from bayesmev.numerics.domains import Within
from bayesmev.numerics.optimise import maximise
from bayesmev.numerics.parameters import Parameter, Space
from bayesmev.numerics.priors import LogNormal, Normal
from bayesmev.numerics.tape import value_and_gradient
from bayesmev.numerics.xp import Array, Values

# No measured quantity has a tail this heavy. A GEV gets there by closing in on its lowest values.
COLLAPSED_SHAPE = 1.5


def floor_of(y: np.ndarray) -> float:
    """The value at which maxima pile up from below, such as zero for a dry year; else -inf.

    A density can grow without bound on such a pile, so it counts only as "this or less".
    """
    levels, ties = np.unique(y[~np.isnan(y)], return_counts=True)
    piled = ties[0] >= max(3, 0.1 * ties.sum()) and ties[0] > 1.5 * ties[1:].max()
    return float(levels[0]) if piled or (levels[0] == 0 and ties[0] > 1) else -np.inf


@dataclass(frozen=True)
class Maxima:
    """Columns of ``sign * x``, with NaN where missing."""

    names: tuple[str, ...]
    y: np.ndarray
    floors: np.ndarray

    @cached_property
    def _summary(self) -> tuple[np.ndarray, ...]:
        """The lowest value that the support must reach, the median, the highest, and a unit."""
        free = np.where(self.y > self.floors, self.y, np.nan)
        low, quarter, middle, upper, high = np.nanquantile(free, np.linspace(0, 1, 5), axis=0)
        unit = np.where(upper > quarter, upper - quarter, high - low)
        share = (self.y <= self.floors).sum(axis=0) / (~np.isnan(self.y)).sum(axis=0)
        # The location is the 0.37 quantile, so a large enough pile puts it below the floor.
        gumbel = -np.log(-np.log(np.maximum(share, xp.TINY)))
        low = np.where(share > 0, self.floors - unit * np.maximum(gumbel + 0.7, 0), low)
        return low, np.where(share > 0.5, self.floors, middle), high, unit

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        (low, middle, high, unit), axis = self._summary, ("variable", self.names)
        scale = gpd.ScaleCovering(high - low, unit, low)
        return (
            Parameter("loc", Within(low, high), Normal(middle, 10 * unit), *axis),
            Parameter("shape", gpd.SHAPE, gpd.SHAPE_PRIOR, *axis),
            Parameter("scale", scale, LogNormal(np.log(unit), gpd.LOG_SCALE_SD), *axis),
        )

    @property
    def start(self) -> Values:
        low, middle, high, unit = self._summary
        loc = np.clip(middle, low + unit / 100, high - unit / 100)
        shape = np.where(high - middle > 15 * unit, 0.5, 0.0)
        return {"loc": loc, "shape": shape, "scale": unit / 1.5 + shape * (loc - low)}

    def standardised(self, values: Values) -> tuple[Array, Array]:
        """Log Fréchet values and log Jacobians: of the floors, then of the values above them."""
        above, d = self.y > self.floors, len(self.names)
        # Where there is no floor its entry is never read.
        y = np.append(np.where(np.isinf(self.floors), self._summary[1], self.floors), self.y[above])
        columns = np.append(np.arange(d), np.nonzero(above)[1])
        loc, scale, shape = (xp.take(values[key], columns) for key in ("loc", "scale", "shape"))
        log_z = gpd.reduced(y - loc, scale, shape)
        return log_z, (1 - shape) * log_z - xp.log(scale)

    def loglik(self, values: Values) -> Array:
        """The sum of the columns' own log-likelihoods."""
        (log_z, log_jacobian), d = self.standardised(values), len(self.names)
        measure, at_floor = xp.exp(-log_z), (self.y <= self.floors).sum(axis=0)
        density = xp.total((log_jacobian - 2 * log_z - measure)[..., d:])
        return density - xp.total(measure[..., :d] * at_floor)

    def fit_each(self) -> tuple[Values, list[str]]:
        """Each column's own estimate, and the names of those for which it is no true maximum."""
        found, failed = [], []
        for j, name in enumerate(self.names):
            values, converged = Maxima((name,), self.y[:, [j]], self.floors[[j]])._fit()
            found.append(values)
            failed += [] if converged and values["shape"][0] < COLLAPSED_SHAPE else [name]
        return {key: np.concatenate([own[key] for own in found]) for key in found[0]}, failed

    def _fit(self) -> tuple[Values, bool]:
        space = Space(self.parameters)
        objective = value_and_gradient(lambda u: self.loglik(space.values(u)), space.size)
        search = maximise(objective, [space.inverse(self.start)], space.search_box)
        optimum, converged = search.with_status()
        return space.values(optimum.point), converged
