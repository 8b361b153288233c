"""The law of many sites, whose storms are drawn from one Gaussian field."""

from dataclasses import dataclass, field

import numpy as np
from scipy import special

from bayesmev._core.numerics.pairs import pair_matrix
from bayesmev._core.numerics.xp import Values
from bayesmev.dependence.max_stable.law import LOG_SMALLEST, ExtremeLaw
from bayesmev.families.brown_resnick import increments_root, log_fields

# Up to so many sites, every draw has its own lesser storms.
FEW_SITES, MOST_KEPT = 4, 8


@dataclass(frozen=True, eq=False)
class SitesLaw(ExtremeLaw):
    # The median parameters, and the fields that were drawn for them.
    typical: Values = field(default_factory=dict, kw_only=True)
    kept: dict[tuple, np.ndarray] = field(default_factory=dict, kw_only=True)

    def _variogram(self, values: Values, names: tuple[str, ...]) -> np.ndarray:
        lam = self.family.restrict(values, [self.family.names.index(n) for n in names])[1]["lam"]
        return pair_matrix(4 * lam * lam, len(names), list(range(len(names))), 0.0)

    def _angles(self, variogram: np.ndarray, u: np.ndarray) -> np.ndarray:
        site = (u[:, 0] * variogram.shape[-1]).astype(int)
        log_w = special.ndtri(u[:, 1:]) @ increments_root(variogram).swapaxes(-1, -2)
        log_w -= variogram[:, site] / 2
        log_w -= log_w.max(axis=-1, keepdims=True)
        return np.maximum(log_w - np.log(np.exp(log_w).sum(axis=-1, keepdims=True)), LOG_SMALLEST)

    def log_angles(self, names: tuple[str, ...], u: np.ndarray) -> tuple[np.ndarray, int]:
        if len(names) <= FEW_SITES:
            return super().log_angles(names, u)
        log_w = self._angles(self._variogram(self.values, names), u)
        return np.broadcast_to(log_w, (self.size, *log_w.shape[1:])), len(names)

    def floor(self, names: tuple[str, ...], log_w: np.ndarray, seed: int) -> np.ndarray:
        """A rare event rests on the leading storm, so the draws share one set of lesser ones.

        It is scaled to each draw's extremal coefficient, which keeps the total probability at one.
        """
        if len(names) <= FEW_SITES:
            return super().floor(names, log_w, seed)
        key = names, log_w.shape[1], seed
        if (fields := self.kept.get(key)) is None:
            if len(self.kept) >= MOST_KEPT:
                self.kept.clear()
            rng, variogram = np.random.default_rng(seed), self._variogram(self.typical, names)
            fields = self.kept[key] = log_fields(variogram, log_w.shape[1], rng)
        coefficient = len(names) * np.exp(log_w.max(axis=-1)).mean(axis=1)
        return fields + np.log(coefficient * np.exp(-fields.max(axis=1)).mean())[:, None, None]
