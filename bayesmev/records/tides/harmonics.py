"""A gauge's tide from levels that resolve each cycle, on UTide's constituents (Codiga 2011).

UTide gives the constituents, their astronomical phases and their nodal corrections. It works those
out for every row. They change over years, so here they are held for a fortnight at a time.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

M2, S2, K1, O1 = 1 / np.array([12.4206012, 12.0, 23.9344696, 25.8193417])
# Periods in hours at which no tide has a line, and which show the weather's own noise.
QUIET_PERIODS = np.concatenate([np.linspace(9.3, 10.9, 6), np.linspace(14.5, 20, 10)])
FORTNIGHT, MOST_ROWS, LATITUDE, YEAR = 15.0, 60_000, 45.0, 365.2422
# Slower constituents, such as the annual one, are left to the surge's season.
SLOWEST = 1 / (40 * 24)
# The shares of the nodal swing that are tried. Shallow water damps it.
NODAL_SHARES = (1.0, 0.5, 0.0)
# From this ratio of diurnal to semidiurnal amplitudes, a day has one tide (Courtier 1938).
DIURNAL = 1.5
# Levels over so many hours apart catch the solar tide at only two points of its cycle.
BLIND_STEP = 5.0


def days_of(times: np.ndarray) -> np.ndarray:
    """In UTide's count of days."""
    return times.astype("datetime64[ms]").astype(float) / 86_400_000 + 719_163


def slow_columns(days: np.ndarray) -> np.ndarray:
    """The mean level, its rise, and the season."""
    years = (days - days.mean()) / YEAR
    powers = 1 + int(np.ptp(years) > 2) + int(np.ptp(years) > 40)
    angles = 2 * np.pi * np.outer(years, [1, 2] if np.ptp(years) > 0.95 else [])
    return np.hstack([np.vander(years / np.ptp(years), powers), np.cos(angles), np.sin(angles)])


def least_squares(x: np.ndarray, y: np.ndarray, ridge: float = 1e-6) -> np.ndarray:
    """A slight ridge settles the lines that gaps or a coarse step confound."""
    squares = x.T @ x
    return np.linalg.solve(squares + ridge * len(y) * np.eye(len(squares)), x.T @ (y - y.mean()))


def _some(size: int, most: int) -> np.ndarray:
    """Not evenly spaced, which would alias."""
    return np.sort(np.random.default_rng(0).choice(size, min(size, most), replace=False))


def lunar_line(days: np.ndarray, y: np.ndarray) -> float:
    """The power at a lunar period over the noise. A day's own cycle has none there."""
    rows = _some(len(y), MOST_ROWS // 3)
    hours, centred = 24 * (days[rows] - days[0]), y[rows] - y[rows].mean()
    # A taper keeps a strong line from leaking into the others.
    centred = centred * np.sin(np.pi * hours / hours[-1]) ** 2
    lines = np.append([M2, O1], 1 / QUIET_PERIODS)
    power = np.abs(centred @ np.exp(2j * np.pi * np.outer(hours, lines))) ** 2
    return float(power[:2].max() / (power[2:].mean() + 1e-300))


@dataclass(frozen=True)
class Harmonics:
    constituents: np.ndarray
    # In cycles an hour.
    frequencies: np.ndarray
    amplitudes: np.ndarray
    latitude: float
    nodal: float = 1.0

    @classmethod
    def of(cls, days: np.ndarray, y: np.ndarray, latitude: float = LATITUDE) -> Self:
        from utide.constituent_selection import ut_cnstitsel

        chosen = ut_cnstitsel(days.mean(), 1 / (24 * np.ptp(days)), "auto", None)[0].NR
        step = 24 * np.median(np.diff(days))
        kept = (chosen.frq > SLOWEST) & (chosen.frq < 0.501 / step)
        # UTide's corrections are undefined on the equator itself.
        blank = cls(chosen.lind[kept], chosen.frq[kept], np.ones(kept.sum()), latitude or 1.0)
        rows = _some(len(y), MOST_ROWS)
        days, y, best = days[rows], y[rows], (np.inf, blank)
        knots, knot = np.unique(np.round(days / FORTNIGHT), return_inverse=True)
        waves = blank._waves(days - FORTNIGHT * knots[knot])
        # Years are needed to show that a gauge departs from the usual swing.
        for nodal in NODAL_SHARES[: 3 if np.ptp(days) > 3 * YEAR else 1]:
            tide = replace(blank, nodal=nodal)
            basis = waves * tide.phasors(knots)[knot]
            x = np.hstack([basis.real, -basis.imag, slow_columns(days)])
            fitted = least_squares(x, y, 1e-3 if step > BLIND_STEP else 1e-6)
            if (left := np.var(y - x @ fitted)) < 0.995 * best[0]:
                real, imaginary = fitted[: 2 * kept.sum()].reshape(2, -1)
                best = left, replace(tide, amplitudes=real + 1j * imaginary)
        return best[1]

    def phasors(self, knots: np.ndarray) -> np.ndarray:
        """Each constituent's complex height, at some whole numbers of fortnights."""
        from utide.harmonics import FUV

        days = FORTNIGHT * knots
        size, lag, phase = FUV(days, days[0], self.constituents, self.latitude, [False] * 4)
        swing = 1 + self.nodal * (size * np.exp(2j * np.pi * lag) - 1)
        return self.amplitudes * swing * np.exp(2j * np.pi * phase)

    def _waves(self, days: np.ndarray) -> np.ndarray:
        return np.exp(2j * np.pi * 24 * np.outer(days, self.frequencies))

    def __call__(self, days: np.ndarray) -> np.ndarray:
        """The tide about its mean, at times in order. Regular times share their waves."""
        knot = np.round(days / FORTNIGHT)
        starts = np.flatnonzero(np.diff(knot, prepend=-np.inf))
        phasors, found = self.phasors(knot[starts]), []
        for first in range(0, len(starts), 64):
            rows = slice(starts[first], starts[first + 64] if first + 64 < len(starts) else None)
            seconds = np.round((days[rows] - FORTNIGHT * knot[rows]) * 86_400)
            offsets, offset = np.unique(seconds, return_inverse=True)
            table = phasors[first : first + 64] @ self._waves(offsets / 86_400).T
            found.append(table.real[np.searchsorted(knot[starts], knot[rows]) - first, offset])
        return np.concatenate(found)

    def _nearest(self, frequency: float) -> int:
        return int(np.argmin(np.abs(self.frequencies - frequency)))

    def size(self, *frequencies: float) -> np.ndarray:
        return np.abs(self.amplitudes[[self._nearest(frequency) for frequency in frequencies]])

    def cycle(self, day: float) -> tuple[float, float, float]:
        """The main tide's period and a time of its high water, in days, and its amplitude."""
        sizes = self.size(M2, S2, K1, O1)
        first = 2 * int(sizes[2:].sum() > DIURNAL * sizes[:2].sum())
        main = self._nearest((M2, S2, K1, O1)[first + int(np.argmax(sizes[first : first + 2]))])
        knot, period = np.round([day / FORTNIGHT]), 1 / (24 * self.frequencies[main])
        lag = np.angle(self.phasors(knot)[0, main]) / (2 * np.pi)
        return period, FORTNIGHT * knot[0] - lag * period, float(np.abs(self.amplitudes[main]))
