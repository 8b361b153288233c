"""Simulated years of storms, from the law that gives every other answer.

Rows are drawn from the law, and each is made the peak of a storm. Storms are then kept with chances
that are raked (Deming and Stephan 1940) until they come as often as the fit says, at a ladder of
levels in each variable and in pairs.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmev._core.errors import InputError, announce, muted
from bayesmev._core.parallel import progress
from bayesmev.records.tides.covariates import tidal, tide_of
from bayesmev.risk.checking import variables_of
from bayesmev.risk.events.expressions import Column
from bayesmev.risk.events.predicates import All, Comparison, Predicate
from bayesmev.risk.laws import DRAW, PART, ROW
from bayesmev.risk.losses.draws import MODEL, Draws
from bayesmev.risk.losses.storm_rows import StormShapes
from bayesmev.risk.mixtures import MixtureLaw
from bayesmev.risk.populations import PopulationPredictive
from bayesmev.risk.predictive_levels import PredictiveLevels

MOST_DRAWS, BATCH, MOST_ROWS = 500, 2**18, 3e8
# The ladder's levels are each so many times rarer, down to so many storms of the set.
RARER, LEAST_STORMS, MOST_PAIRS, SWEEPS = 6, 60, 3, 30
# Peaks are first kept at so many times the rate that will be needed.
SPARE = 1.5
KEYS = ("draw", "year", "storm", "step", "season", "population", "rate")
Columns = dict[str, np.ndarray]


def _peaks(
    draws: Draws,
    region: Predicate,
    years: int,
    shapes: StormShapes | None,
    rng: np.random.Generator,
) -> Columns:
    """Rows of the law, of which fewer are kept where storms last long."""
    fit, (parts, _) = draws.fit, draws.chances(region)
    rate = fit.context.rates.of(region.names) * parts.sum()
    if not rate:
        raise InputError(f"The event {region!r} is impossible under the fit. Choose a wider one.")
    lasting = (fit.durations(region) if shapes else None) or np.ones_like
    chances = parts.sum() * np.exp(-np.arange(14.0))
    kept = np.minimum(SPARE / np.array([lasting(np.array(chance)) for chance in chances]), 1.0)
    if (mean := rate * years * kept.max()) > MOST_ROWS:
        raise InputError(f"So many years would take {mean:.2g} rows. Ask for fewer, or set given=.")
    count, found = round(rate * years) if fit.context.in_blocks else rng.poisson(mean), []
    with progress("Simulating", count, count > BATCH) as advance:
        for size in np.diff(
            np.linspace(0, max(count, 1), -(-max(count, 1) // BATCH) + 1).astype(int)
        ):
            rows = draws.outcomes(region, parts, int(size), rng, True)
            if shapes:
                height = shapes.scores_of(rows).max(axis=1)
                depth = -np.log((np.argsort(np.argsort(-height)) + 0.5) / size)
                keep = rng.random(size) * kept.max() < np.interp(depth, np.arange(14), kept)
                rows = {key: x[keep] for key, x in rows.items()}
            found.append(rows)
            advance(size)
    return {key: np.concatenate([rows[key] for rows in found])[:count] for key in found[0]}


def _ladders(
    fit: PredictiveLevels, region: Predicate, storm: np.ndarray, values: np.ndarray
) -> Iterator[tuple[np.ndarray, list[Predicate]]]:
    """For each variable and some pairs: how many of its events each storm enters, and those."""
    record, starts = fit.context.record, np.flatnonzero(np.diff(storm, prepend=-1))
    assert record is not None
    oriented = dict(zip(record.names, (values * record.signs).T, strict=True))
    for names in variables_of(record, None, MOST_PAIRS):
        ordered = [np.sort(oriented[name]) for name in names]
        ranks = [np.searchsorted(x, oriented[n]) for n, x in zip(names, ordered, strict=True)]
        height = np.maximum.reduceat(np.min(ranks, axis=0), starts)
        counts = len(starts) / RARER ** np.arange(0.7, 12)
        rungs = np.unique(np.sort(height)[-counts[counts >= LEAST_STORMS].astype(int)])
        levels = [x[rungs] for x in ordered]
        inside = [np.searchsorted(at, oriented[n]) for n, at in zip(names, levels, strict=True)]
        signs = [fit.context.signs[name] for name in names]
        events: list[Predicate] = [
            All(
                [
                    region,
                    *(
                        Comparison(Column(n), s * at[k], s > 0)
                        for n, s, at in zip(names, signs, levels, strict=True)
                    ),
                ]
            )
            for k in range(len(rungs))
        ]
        yield np.maximum.reduceat(np.min(inside, axis=0), starts), events


def _raked(
    draws: Draws, region: Predicate, storm: np.ndarray, values: np.ndarray, years: int
) -> np.ndarray:
    """How many storms each should stand for."""

    def count(event: Predicate) -> float:
        chance = np.asarray(draws.chances(event)[0].sum())
        # The rows show what came within one tide, whether or not at one moment.
        lasting = draws.fit.durations(event) or np.ones_like
        return float(years * draws.fit.context.rates.of(event.names) * chance / lasting(chance))

    whole, targets = count(region), []
    for bins, events in _ladders(draws.fit, region, storm, values):
        passing = np.minimum.accumulate([whole, *map(count, events), 0.0])
        targets.append((bins, -np.diff(passing)))
    weights = np.ones(storm[-1] + 1)
    for bins, wanted in targets[::-1] * SWEEPS:
        held = np.bincount(bins, weights, len(wanted))
        weights *= np.clip((wanted + 1) / (held + 1), 0.2, 5)[bins]
    return weights


def _labels(
    fit: PredictiveLevels, peaks: Columns, places: np.ndarray, rng: np.random.Generator
) -> Columns:
    """Each storm's time of year, population and tides, where the fit has them."""
    record, size, found = fit.context.record, len(peaks[DRAW]), {}
    tides = {tide_of(name): fit.context.signs[name] for name in (tidal(record) if record else ())}
    for key in (key for key in ("season", *tides) if key in fit.used):
        found[key] = np.full(size, np.nan)
        for m, model in enumerate(fit.models):
            parts = model.centre.parts if isinstance(model.centre, MixtureLaw) else [model.centre]
            for k, part in enumerate(parts):
                rows = (peaks[MODEL] == m) & (peaks[PART] == k)
                if part.conditions and key in part.conditions.covariates:
                    found[key][rows] = part.conditions.covariates[key][
                        peaks[ROW][rows]
                    ] * tides.get(key, 1)
    if isinstance(fit, PopulationPredictive):
        found["population"] = np.array([s.population for s, _ in fit.placed])[peaks[PART]]
        for k, (source, _) in enumerate(fit.placed if "season" in found else ()):
            rows = np.flatnonzero((peaks[PART] == k) & np.isnan(found["season"]))
            shares = np.cumsum(
                source.shares[places[peaks[DRAW][rows]]] * fit.time_of_year(fit.scenario), axis=1
            )
            part_of_year = np.sum(shares < rng.random((len(rows), 1)) * shares[:, -1:], axis=1)
            found["season"][rows] = (part_of_year + rng.random(len(rows))) / shares.shape[1]
    return found


def _years(
    fit: PredictiveLevels, draw: np.ndarray, draws: int, years: int, rng: np.random.Generator
) -> np.ndarray:
    """From zero. A draw has every ``draws``-th year, and blocks fill the years in turn."""
    if fit.context.in_blocks:
        return np.argsort(np.argsort(draw, kind="stable")) * years // len(draw)
    return draw + draws * rng.integers(years // draws, size=len(draw))


def event_set(
    fit: PredictiveLevels, years: int, given: Predicate | None, rng: np.random.Generator
) -> pd.DataFrame:
    context, record = fit.context, fit.context.current_record
    if taken := [name for name in context.names if name in KEYS]:
        raise InputError(
            f"An event set has a column {taken[0]!r} of its own; rename that variable."
        )
    if given is not None and context.in_blocks:
        raise InputError("An event set of maxima has every block, so it takes no given=.")
    if given is not None:
        fit.models[0].centre.check_simulation(given)
    region = fit.extreme_event() if given is None else given
    announce(
        [
            *context.doubts_about(context.names),
            *(context.conditions.warnings if context.conditions else ()),
        ]
    )
    plug_in = all(model.plug_in for model in fit.models)
    draws = Draws.of(fit, MOST_DRAWS if plug_in else min(MOST_DRAWS, years))
    count = 1 if plug_in else len(draws)
    # Every draw has as many years, and the surplus is dropped.
    made = years if context.in_blocks else -(-years // count) * count
    lasts = record is not None and not context.in_blocks and context.has_storms(region)
    shapes = StormShapes(record, region) if record is not None and lasts else None
    with muted():
        peaks = _peaks(draws, region, made, shapes or None, rng)
        size = len(peaks[DRAW])
        storm, steps = np.arange(size), np.zeros(size)
        values = np.column_stack([peaks[name] for name in context.names])
        copies = np.ones(size, dtype=int)
        if shapes and size:
            storm, steps, values = shapes.around(peaks, rng)
            copies = (_raked(draws, region, storm, values, made) + rng.random(size)).astype(int)
    chosen = np.repeat(np.arange(size), copies)
    peaks = {key: x[chosen] for key, x in peaks.items()}
    draw = 0 * peaks[DRAW] if plug_in else peaks[DRAW]
    labels = _labels(replace(fit, models=draws.fit.models), peaks, draws.places, rng)
    table = pd.DataFrame(
        {
            "draw": draws.places[draw] * (not plug_in),
            "year": 1 + _years(fit, draw, count, made, rng),
            **labels,
        }
    )
    table = table.assign(storm=chosen)[table["year"] <= years]
    table = table.sort_values([key for key in ("year", "season") if key in table], kind="stable")
    rows = _rows_of(table["storm"].to_numpy(), storm)
    table = table.iloc[rows[0]].assign(storm=rows[0] + 1, step=steps[rows[1]], rate=1 / years)
    table[list(context.names)] = values[rows[1]]
    first = ["draw", "year", "storm", *context.names]
    table = table[[*first, *(key for key in table if key not in first)]].reset_index(drop=True)
    table.attrs = {"years": years, "conditions": context.described}
    if given is None and not context.in_blocks:
        levels = (leaf for leaf in region.leaves() if isinstance(leaf, Comparison))
        table.attrs["kept_beyond"] = {str(leaf.column): float(leaf.level) for leaf in levels}
    return table


def _rows_of(wanted: np.ndarray, storm: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For every row of some storms: its storm's place among those, and its own among all rows."""
    starts, ends = (np.searchsorted(storm, wanted, side) for side in ("left", "right"))
    sizes = ends - starts
    rows = np.arange(sizes.sum()) + np.repeat(starts - np.cumsum(sizes) + sizes, sizes)
    return np.repeat(np.arange(len(wanted)), sizes), rows
