"""Drawing outcomes inside an event, from any law's paths."""

from dataclasses import replace

import numpy as np

from bayesmev._core.errors import InputError
from bayesmev.risk.averaging import estimator_for
from bayesmev.risk.events.predicates import Predicate
from bayesmev.risk.mixtures import MixtureLaw, SumEstimator
from bayesmev.risk.path_estimator import Ensemble
from bayesmev.risk.paths import Paths, integrate

MOST_ROUNDS = 60


def _bundles(model: Ensemble, event: Predicate, n: int, rng: np.random.Generator) -> list[Paths]:
    """Fresh paths for many draws. Draws in one bundle share their points, so there are many."""
    law = model.centre if model.plug_in else model.draws
    weights = law.conditions.weights if law.conditions else np.ones(1)
    kinds = law.size * len(weights)
    groups = 4 if kinds == 1 else 64
    size = 2 ** int(np.ceil(np.log2(np.clip(4 * n, 2**14, 2**21) / groups)))
    each = int(np.clip(2**19 // (groups * size), 1, min(12, kinds)))
    names = tuple(sorted(law.margins))
    seeds = rng.integers(100, 2**31, groups).tolist()
    laws = [law.take(rng.integers(law.size, size=each)) for _ in seeds]
    if law.conditions:
        marks = (rng.random() + rng.permutation(groups * each)) / (groups * each)
        rows = np.minimum(np.searchsorted(np.cumsum(weights), marks), len(weights) - 1)
        laws = [
            batch.at_rows(at) for batch, at in zip(laws, rows.reshape(groups, each), strict=True)
        ]
    return [batch.paths(event, names, size, s) for batch, s in zip(laws, seeds, strict=True)]


def _from_parts(
    model: Ensemble, event: Predicate, n: int, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    law, estimator = model.draws, estimator_for(model.centre, event)
    assert isinstance(law, MixtureLaw) and isinstance(estimator, SumEstimator)
    shares, found = estimator.by_part(law, event).mean(axis=1) + 1e-300, []
    counts = rng.multinomial(n, shares / shares.sum())
    for part, weights, count in zip(law.parts, law.weights, counts.tolist(), strict=True):
        if count:
            marks = (np.arange(law.size) + rng.random()) / law.size * weights.sum()
            some = part.take(np.searchsorted(np.cumsum(weights), marks).clip(max=law.size - 1))
            alone = replace(model, centre=some.take(slice(1)), make_draws=lambda some=some: some)  # type: ignore[misc]
            found.append(simulate(alone, event, count, rng))
    order = rng.permutation(n)
    return {name: np.concatenate([part[name] for part in found])[order] for name in law.margins}


def simulate(
    model: Ensemble, event: Predicate, n: int, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """``n`` outcomes in the event: pick a path by its reach, then a point on it, and test that."""
    if isinstance(model.centre, MixtureLaw):
        return _from_parts(model, event, n, rng)
    if not model.plug_in and (direct := model.draws.outcomes(event, n, rng)):
        return direct
    bundles = _bundles(model, event, n, rng)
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
            found.append(np.hstack(columns)[keep])
        accepted, tried = sum(map(len, found)), tried + batch
        if accepted >= n:
            return dict(zip(names, rng.permutation(np.vstack(found))[:n].T, strict=True))
    raise InputError(
        f"The event {event!r} is impossible under the fit, or too thin to simulate. "
        "Choose a less extreme or a wider one."
    )
