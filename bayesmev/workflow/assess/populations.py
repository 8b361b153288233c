"""An assessment's storm populations: from labels, or from the search for a rare one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from bayesmev._core.errors import InputError
from bayesmev._core.numerics.points import turns_of
from bayesmev.dependence.populations.search import sightings
from bayesmev.dependence.populations.small import SlowChanges, SmallPopulation
from bayesmev.engines.sampling import SamplerSettings
from bayesmev.fits.inference.fitted import Fitted
from bayesmev.fits.inference.populated import Populated, Population
from bayesmev.margins.model import MarginModel
from bayesmev.records.drift import LEAST_YEARS
from bayesmev.records.labels import POPULATION
from bayesmev.records.record import Record
from bayesmev.records.storms import searched_level
from bayesmev.risk.populations import SEASONS, season_of
from bayesmev.workflow.assess.choices import LEAST_ROWS
from bayesmev.workflow.assess.terms import obstacle

ORDINARY, RARE = "ordinary", "rare"
LEAST_STORMS, LEAST_MAXIMA, LARGE_STORMS, MOST_LISTED = 3, 20, 20, 8
# A population is weather in its own right with this share of the rows.
COMMON = 0.1
# A storm could as well have come so much of a year earlier or later.
SEASON_BLUR = 0.05


@dataclass(frozen=True)
class Division:
    """A record's rows by population, before anything is fitted to them."""

    record: Record
    # The draws that have several populations.
    split: np.ndarray
    # The rows of each population that gets the whole model, the largest first.
    common: dict[str, np.ndarray]
    # For each of the others: the rows of its possible storms, and as (draw, storm) how many each
    # stands for. That is zero if it is no member, and over one if a shorter series showed it.
    small: dict[str, tuple[list[np.ndarray], np.ndarray]]

    @classmethod
    def by_labels(cls, record: Record, maxima: bool, size: int) -> Self:
        labels, seen = record.covariates[POPULATION], ~np.isnan(record.values).all(axis=1)
        common: dict[str, np.ndarray] = {}
        small = {}
        for name in pd.Series(labels[seen]).value_counts().index:
            rows = np.flatnonzero((labels == name) & seen)
            touching = bool(record.clock and not maxima and not record.storm_levels)
            starts = record.storms.starts(rows, max(record.storms.gap(), touching))
            storms = np.split(rows, np.flatnonzero(starts)[1:])
            many = len(rows) >= LEAST_ROWS and (
                len(rows) > COMMON * seen.sum() or len(storms) >= LEAST_ROWS
            )
            if not common or (len(rows) >= LEAST_MAXIMA if maxima else many):
                common[name] = labels == name
            elif len(storms) >= LEAST_STORMS:
                small[name] = storms, np.ones((size, len(storms)))
        if lacking := sorted(set(np.unique(labels).tolist()) - {*common, *small}):
            raise InputError(
                f"The population {lacking[0]!r} has under {LEAST_STORMS} storms in the record, too "
                "few to fit. Join it to another, or leave out populations= to let the model judge."
            )
        return cls(record, np.ones(size, dtype=bool), common, small)

    @classmethod
    def by_search(
        cls, record: Record, margins: MarginModel, maxima: bool, settings: SamplerSettings
    ) -> Self | None:
        assert margins.source is not None
        found, size = sightings(margins.source, maxima), settings.size
        turns = turns_of(size)
        split = turns < max((one.chance for one in found), default=0.0)
        if not split.any():
            return None
        peaks, gap = np.unique(np.concatenate([one.peaks for one in found])), record.storms.gap()
        storm = np.cumsum(record.storms.starts(peaks, gap)) - 1
        # Shared numbers keep two series that show the same storms from doubling their number.
        rng = settings.rng(7)
        marks, of_storms = rng.random(split.sum()), rng.random((split.sum(), storm[-1] + 1))
        members, watched = np.zeros(of_storms.shape), np.sum(~np.isnan(record.values).all(axis=1))
        for one in found:
            at = storm[np.searchsorted(peaks, one.peaks)]
            drawn = one.components.members(marks, of_storms[:, at])
            np.maximum.at(members.T, at, one.rows * (drawn.T & (turns[split] < one.chance)))
        members = np.divide(watched, members, out=0 * members, where=members > 0)
        ordinary, steps, storms = np.ones(len(record), dtype=bool), record.storms.steps, []
        for k in (kept := np.flatnonzero(members.any(axis=0))):
            ends = steps[peaks[storm == k][[0, -1]]] + np.array([-1, 1]) * (gap + 1e-6)
            storms.append(np.arange(*np.searchsorted(steps, ends)))
            ordinary[storms[-1]] &= np.mean(members[:, k] > 0) <= 0.5
        return cls(record, split, {ORDINARY: ordinary}, {RARE: (storms, members[:, kept])})

    def fitted(
        self, whole: Fitted, fit_to: Callable[[Record], Fitted], settings: SamplerSettings
    ) -> Populated:
        record, split, size = self.record, self.split, len(self.split)
        seen, rng = ~np.isnan(record.values).all(axis=1), settings.rng(8)
        seasonal = not obstacle(record, "season")
        season = season_of(record.covariates["season"]) if seasonal else np.zeros(len(record), int)
        exposure = np.bincount(season, seen, SEASONS if seasonal else 1)
        models = {name: self._model(name, fit_to) for name in self.common}
        base = next(iter(models.values())) or whole
        slow = SlowChanges(base.extremes.margins)
        y, scaled = (
            slow.removed(record, base.main.point),
            slow.on_scale(record).with_gaps_of(record),
        )
        small = []
        for name, (storms, worth) in self.small.items():
            ordinary, members = next(iter(self.common.values())), worth > 0
            model = SmallPopulation.of(y, ordinary, storms, members, scaled, rng)
            counts, shares = np.zeros(size), np.zeros((size, len(exposure)))
            counts[split] = rng.gamma(members.sum(axis=1) + 0.5) * worth.mean(axis=1, where=members)
            pace = _pace(members, season[[rows[len(rows) // 2] for rows in storms]], exposure, rng)
            shares[split] = counts[split, None] * model.rows / seen.sum() * pace
            small.append(Population(name, model, shares.clip(max=0.9 / len(self.small)), counts))
        left = 1 - sum((population.shares for population in small), np.zeros((size, 1)))
        shares, peaks = self._common_shares(season, seen, rng), storm_peaks(record)
        common = [
            Population(
                name, models[name], left * share, rng.gamma(rows[peaks].sum() + 0.5, size=size)
            )
            for (name, rows), share in zip(self.common.items(), shares, strict=True)
        ]
        return Populated(
            whole, common + small, split, exposure / seen.sum(), self._membership(), settings
        )

    def _model(self, name: str, fit_to: Callable[[Record], Fitted]) -> Fitted | None:
        if (rows := self.common[name]).all():
            return None
        try:
            return fit_to(self.record.taking(rows))
        except InputError as error:
            raise InputError(f"The {name!r} population cannot be fitted. {error}") from None

    def _common_shares(
        self, season: np.ndarray, seen: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """As (population, draw, part of the year), from a Bayesian bootstrap of the years."""
        years = self.record.end_to_end(self.record.covariates.get("trend", np.zeros(len(seen))))
        by_year = np.ptp(years) >= LEAST_YEARS
        block = (years - years.min() if by_year else np.arange(len(seen)) * 20 / len(seen)).astype(
            int
        )
        counts = np.zeros((len(self.common), block.max() + 1, SEASONS if season.any() else 1))
        for count, rows in zip(counts, self.common.values(), strict=True):
            np.add.at(count, (block, season), rows & seen)
        # A time of year that the record lacks goes to the largest population.
        counts[0] += 1e-9
        weighted = rng.exponential(size=(len(self.split), block.max() + 1)) @ counts
        return weighted / weighted.sum(axis=0)

    def _membership(self) -> pd.DataFrame:
        record, heights = self.record, storm_heights(self.record)
        table = pd.DataFrame(0.0, large_storms(record), [*self.common, *self.small])
        for name, (storms, worth) in self.small.items():
            chances = np.count_nonzero(worth, axis=0) / len(self.split)
            for rows, chance in zip(storms, chances, strict=True):
                if chance > 0.01 or table.index.isin(rows).any():
                    table = table.drop(rows, errors="ignore")
                    table.loc[rows[np.argmax(heights[rows])], name] = chance
        table = table.fillna(0.0).sort_index()
        left = 1 - table.sum(axis=1)
        for name, rows in self.common.items():
            table[name] = left * (rows[table.index] if len(self.common) > 1 else 1)
        return table


def _pace(
    members: np.ndarray, season: np.ndarray, exposure: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Each draw's relative rate through the year, with a mean of one over the record.

    It is a Bayesian bootstrap of the storms' dates, with one more storm that may come at any time.
    """
    apart = (np.arange(len(exposure)) - season[:, None]) / len(exposure)
    kernels = np.exp(-(((apart + 0.5) % 1 - 0.5) ** 2) / (2 * SEASON_BLUR**2))
    kernels = np.vstack([kernels, np.ones(len(exposure))])
    weights = rng.exponential(size=(len(members), len(kernels)))
    weights[:, :-1] *= members
    return (weights / weights.sum(axis=1)[:, None]) @ (
        kernels / (kernels @ exposure)[:, None] * exposure.sum()
    )


def storm_heights(record: Record) -> np.ndarray:
    """Each row's largest variable, in standard deviations."""
    y = record.values * record.signs
    return np.nan_to_num(np.fmax.reduce((y - np.nanmean(y, 0)) / np.nanstd(y, 0), 1), nan=-np.inf)


def storm_peaks(record: Record) -> np.ndarray:
    """The row of each storm in which some variable is high; or with one row a year, every row."""
    if (record.rates.rows or 2) < 1.1:
        return np.arange(len(record))
    high = [y > searched_level(y[~np.isnan(y)]) for y in map(record.oriented, record.names)]
    heights = np.where(np.any(high, axis=0), storm_heights(record), -np.inf)
    return record.storms.peaks(heights, -np.inf, record.storms.gap())


def large_storms(record: Record) -> np.ndarray:
    peaks = storm_peaks(record)
    count = LARGE_STORMS * min(len(record.names), MOST_LISTED)
    return np.sort(peaks[np.argsort(-storm_heights(record)[peaks])[:count]])
