"""Drawing outcomes inside an event, from any law's paths."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesmev._core.errors import InputError
from bayesmev.risk.averaging import estimator_for
from bayesmev.risk.events.predicates import Predicate
from bayesmev.risk.laws import DRAW, PART, ROW
from bayesmev.risk.mixtures import MixtureLaw, SumEstimator
from bayesmev.risk.path_estimator import Ensemble
from bayesmev.risk.paths import Paths, integrate

MOST_ROUNDS, EVEN_PATHS = 60, 512


class Bundle(NamedTuple):
    """Paths for some draws, each in one row of the conditions. The draws share their points."""

    paths: Paths
    draws: np.ndarray
    rows: np.ndarray


def _bundles(
    model: Ensemble, event: Predicate, n: int, rng: np.random.Generator, evenly: bool
) -> list[Bundle]:
    law = model.centre if model.plug_in else model.draws
    weights = law.conditions.weights if law.conditions else np.ones(1)
    kinds = law.size * len(weights)
    groups = 4 if kinds == 1 else 64
    size = 2 ** int(np.ceil(np.log2(np.clip(4 * n, 2**14, 2**21) / groups)))
    each = int(np.clip(2**19 // (groups * size * law.path_cost**0.5), 1, min(12, kinds)))
    names = tuple(sorted(law.margins))
    seeds = rng.integers(100, 2**31, groups).tolist()
    if evenly and kinds > 1:
        turns = max(min(len(weights), 2), -(-4 * groups // law.size))
        draws = np.array_split(rng.permutation(np.tile(np.arange(law.size), turns)), groups)
        size = min(size, EVEN_PATHS)
    else:
        draws = [rng.integers(law.size, size=each) for _ in seeds]
    ends = np.cumsum([len(some) for some in draws])
    rows = np.zeros(ends[-1], dtype=int)
    if law.conditions:
        marks = (rng.random() + rng.permutation(ends[-1])) / ends[-1]
        rows = np.minimum(np.searchsorted(np.cumsum(weights), marks), len(weights) - 1)
    bundles = []
    for some, at, seed in zip(draws, np.split(rows, ends[:-1]), seeds, strict=True):
        batch = law.take(some).at_rows(at) if law.conditions else law.take(some)
        bundles.append(Bundle(batch.paths(event, names, size, seed), some, at))
    return bundles


def _from_parts(
    model: Ensemble, event: Predicate, n: int, rng: np.random.Generator, evenly: bool
) -> dict[str, np.ndarray]:
    law, estimator = model.draws, estimator_for(model.centre, event)
    assert isinstance(law, MixtureLaw) and isinstance(estimator, SumEstimator)
    shares, found = estimator.by_part(law, event).mean(axis=1) + 1e-300, []
    counts = rng.multinomial(n, shares / shares.sum()).tolist()
    for k, (part, weights, count) in enumerate(zip(law.parts, law.weights, counts, strict=True)):
        if count:
            marks = (np.arange(law.size) + rng.random()) / law.size * weights.sum()
            draws = np.searchsorted(np.cumsum(weights), marks).clip(max=law.size - 1)
            some = part.take(draws)
            alone = replace(model, centre=some.take(slice(1)), make_draws=lambda some=some: some)  # type: ignore[misc]
            drawn = simulate(alone, event, count, rng, evenly)
            found.append(drawn | {DRAW: draws[drawn[DRAW]], PART: np.full(count, k)})
    order = rng.permutation(n)
    return {name: np.concatenate([part[name] for part in found])[order] for name in found[0]}


def simulate(
    model: Ensemble, event: Predicate, n: int, rng: np.random.Generator, evenly: bool = False
) -> dict[str, np.ndarray]:
    """``n`` outcomes in the event: pick a path by its reach, then a point on it, and test that.

    Each comes with its origin. If that is to be read, all the draws must take part ``evenly``.
    """
    if isinstance(model.centre, MixtureLaw):
        return _from_parts(model, event, n, rng, evenly)
    if not model.plug_in and (direct := model.draws.outcomes(event, n, rng)):
        return direct
    bundles, draws, rows = zip(*_bundles(model, event, n, rng, evenly), strict=True)
    lengths, reaches = zip(*(integrate(paths, event, False) for paths in bundles), strict=True)
    masses = [(paths.weight * reach).ravel() for paths, reach in zip(bundles, reaches, strict=True)]
    totals = np.array([mass.sum() for mass in masses])
    found: list[np.ndarray] = []
    names, accepted, tried = list(model.centre.margins), 0, 0
    for _ in range(MOST_ROUNDS if totals.sum() > 0 else 0):
        batch = int(min(1.2 * (n - accepted) * (tried + 1) / (accepted + 1) + 64, max(n, 2**19)))
        for which, count in enumerate(rng.multinomial(batch, totals / totals.sum())):
            if not count:
                continue
            paths, flat = (
                bundles[which],
                rng.choice(masses[which].size, count, p=masses[which] / totals[which]),
            )
            share = 1 - rng.random(count)
            points = paths.points(np.log(share * reaches[which].ravel()[flat])[:, None], flat)
            keep = points.inside(event)[:, 0]
            if model.centre.is_poisson:
                # Thinning turns the measure into the probability 1 - exp(-measure).
                measure = (paths.weight * lengths[which]).sum(axis=1)[points.draw[:, 0]]
                keep = keep & (rng.random(count) < np.exp(-measure * share))
            columns = [np.broadcast_to(points[name], (count, 1)) for name in names]
            origin = draws[which][points.draw], rows[which][points.draw]
            found.append(np.hstack([*columns, *origin])[keep])
        accepted, tried = sum(map(len, found)), tried + batch
        if accepted >= n:
            *values, draw, row = rng.permutation(np.vstack(found))[:n].T
            origins = {DRAW: draw.astype(int), ROW: row.astype(int)}
            return dict(zip(names, values, strict=True)) | origins
    raise InputError(
        f"The event {event!r} is impossible under the fit, or too thin to simulate. "
        "Choose a less extreme or a wider one."
    )
