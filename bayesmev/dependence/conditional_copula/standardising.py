"""What makes the conditional model a copula.

Its pieces add up to one law, whose margins are only nearly Laplace. So each draw's own margins are
worked out at a few knots, and a value is moved to the Laplace one of the same probability.
"""

from itertools import combinations_with_replacement

import numpy as np

from bayesmev._core.numerics.parameters import chunks
from bayesmev._core.numerics.points import sobol
from bayesmev._core.numerics.xp import Values
from bayesmev.dependence.conditional_copula.group import Group, Outcomes
from bayesmev.margins.scales import LAPLACE

# The knots of the tail lie this far above its start, and leaders are followed to the last number.
BEYOND, REACH = np.array([2.0, 5.0, 9.0]), 18.0
# The chance of passing such a knot is read from the density in a window around the mean excess.
WINDOWS = np.array([3.0, 4.0, 4.0])
POINTS, MOST_POINTS, BATCHES = 256, 4096, 100
# Under a formula they are worked out at these shares of each draw's furthest change.
CHANGES = np.array([-1, -0.4, 0, 0.4, 1])
# What a change does is learnt from so many of the draws, with so many points for each leader.
PILOT_DRAWS, PILOT_POINTS = 250, 128


def knots_of(group: Group) -> np.ndarray:
    return np.array([-6, -3.5, -1.5, -0.2, group.start / 2, group.start, *(group.start + BEYOND)])


def laplace_from(uniform: np.ndarray) -> np.ndarray:
    return LAPLACE.at(-np.log(uniform))


def standardised(
    group: Group, values: Values, rng: np.random.Generator, change: np.ndarray | None = None
) -> tuple[np.ndarray, ...]:
    """The Laplace value of each knot, as (draw, variable, knot), and each draw's total mass."""
    size, dim = len(values["key"]), len(group.names)
    count = 2 ** int(np.log2(np.clip(MOST_POINTS / dim, 32, POINTS * (1 + (dim == 2)))))
    # The draws of a batch share their points, and the errors of different batches cancel.
    batches = np.array_split(
        np.arange(size), min(size, max(BATCHES, size * count * dim**2 // 2**21))
    )
    of_bulk = _bulk_counts(group)
    found = [_batch(group, values, draws, count, of_bulk, rng, change) for draws in batches]
    return tuple(np.concatenate(part) for part in zip(*found, strict=True))


def _bulk_counts(group: Group) -> np.ndarray:
    body = knots_of(group)[: -len(BEYOND)]
    return np.array([np.searchsorted(np.sort(y[group.bulk]), body, "right") for y in group.scores])


def _batch(
    group: Group,
    values: Values,
    draws: np.ndarray,
    count: int,
    of_bulk: np.ndarray,
    rng: np.random.Generator,
    change: np.ndarray | None,
    apart: bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """The draws share their points, unless they are kept ``apart``."""
    dim, rows, knots = len(group.names), group.scores.shape[1], knots_of(group)
    sets = len(draws) if apart else 1
    u = (
        ((sobol(count, 4) + rng.random((sets * dim, 1, 4))) % 1)
        .reshape(-1, 4)
        .clip(1e-12, 1 - 1e-12)
        .T
    )
    leader = np.tile(np.repeat(np.arange(dim), count), sets)
    place = (u[0] * group.counts[leader]).astype(int)
    # A third of the excesses are exponential, and the rest even.
    near = u[1] < 1 / 3
    excess = np.where(near, -np.log(np.minimum(3 * u[1], 1)), (1.5 * u[1] - 0.5) * REACH)
    weight = 1 / (1 / 3 + 2 / 3 * (excess < REACH) * np.exp(excess) / REACH)
    draw, each = np.repeat(draws, dim * count), np.tile(np.arange(len(leader)), len(draws) // sets)
    residuals = group.residuals(leader, place, u[2], laplace_from(u[3]))[each]
    moved_by = None if change is None else change[draw]
    outcomes = Outcomes(group, values, draw, residuals, group.start + excess[each], moved_by)
    y = np.stack([outcomes.of(j) for j in range(dim)]).reshape(dim, len(draws), dim, count)
    x, mass = outcomes.x.reshape(y.shape[1:]), np.exp(-group.start) / 2
    weight = (weight[each] * group.weight(values, draw, residuals)).reshape(x.shape)
    weight *= mass / weight.sum(axis=-1, keepdims=True)
    leads = y.max(axis=0) <= x + 1e-4
    kept = (weight * leads).astype("float32").reshape(len(draws), -1)
    total = len(group.bulk) / rows + kept.sum(axis=1)
    flat = y.reshape(dim, len(draws), -1)
    body = knots[: -len(BEYOND)]
    below = np.stack([np.einsum("jdp,dp->dj", flat <= np.float32(knot), kept) for knot in body], -1)
    nominal = np.exp(-LAPLACE.measure(body))
    below = (below + of_bulk / rows) / total[:, None, None]
    # Less than a row's worth says nothing of the lower tail.
    below = np.clip(nominal * (below + 0.5 / rows) / (nominal + 0.5 / rows), 1e-9, 1 - 1e-9)
    tail, others = [], (kept * ~np.eye(dim, dtype=bool).repeat(count, axis=1)[:, None])
    others = others * 2 * np.exp(np.minimum(flat, np.float32(group.start + REACH)))
    for knot, width in zip(knots[-len(BEYOND) :].tolist(), WINDOWS.tolist(), strict=True):
        led = weight * np.exp(x - knot) * np.maximum(1 - np.abs(x - knot - 1) / width, 0)
        window = np.maximum(1 - np.abs(flat - (knot + 1)) / width, 0)
        ratio = (led * leads).sum(axis=-1) / led.sum(axis=-1)
        ratio += np.einsum("jdp,jdp->dj", others, window) / width
        tail.append(knot - np.log(np.maximum(ratio / total[:, None], 1e-3)))
    moved = np.concatenate([laplace_from(below), np.stack(tail, axis=-1)], axis=-1)
    return np.maximum.accumulate(moved, axis=-1) + 1e-4 * np.arange(len(knots)), total


def at_changes(
    group: Group, values: Values, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """``standardised`` at each of ``CHANGES``, on a new axis before the knots'.

    What a change does is worked out for some of the draws, with the same points for each change.
    It is smooth in a draw's parameters, so a regression carries it to the rest.
    """
    furthest, block = values["furthest"][:, group.columns[0]], np.ix_(group.columns, group.columns)
    size, dim, of_bulk = len(furthest), len(group.names), _bulk_counts(group)
    pilot, count = np.arange(size)[:: -(-size // PILOT_DRAWS)], PILOT_POINTS // (1 + (dim > 4))

    seed = rng.integers(2**31)

    def joined(moved: np.ndarray, total: np.ndarray) -> np.ndarray:
        return np.dstack([moved, np.tile(total[:, None], dim)])

    def at(share: float) -> np.ndarray:
        how = count, of_bulk, np.random.default_rng(seed), share * furthest
        parts = chunks(len(pilot), count * dim**2, 2**15)
        return np.concatenate([joined(*_batch(group, values, pilot[p], *how, True)) for p in parts])

    rough = np.stack([at(share) for share in CHANGES.tolist()], axis=2)
    rough, steps = rough - rough[:, :, CHANGES == 0], np.empty((size, *rough.shape[1:]))
    a, b, loadings = (values[key][:, *block].astype(float) for key in ("a", "b", "loadings"))
    for j in range(len(group.names)):
        # The pairs count by how far they move.
        weights = np.abs(loadings[:, j]).mean(axis=0) + 1e-3 * (np.arange(len(group.names)) != j)
        parts = [
            x[:, j] @ weights for x in (a, a.swapaxes(1, 2), b, b.swapaxes(1, 2), a == 1, loadings)
        ]
        parts = [np.ones(len(a)), *parts, furthest]
        x = np.column_stack([u * v for u, v in combinations_with_replacement(parts, 2)])
        own = rough[:, j].reshape(len(pilot), -1)
        steps[:, j] = (x @ np.linalg.lstsq(x[pilot], own, 1e-4)[0]).reshape(steps[:, j].shape)
    # No draw goes beyond what the pilot saw.
    steps = steps.clip(rough.min(axis=0), rough.max(axis=0))
    found = joined(*standardised(group, values, rng, 0 * furthest))[:, :, None] + steps
    moved = np.maximum.accumulate(found[..., :-1], axis=-1)
    return moved + 1e-4 * np.arange(moved.shape[-1]), found[..., -1]


def between_changes(table: np.ndarray, draw: np.ndarray, share: np.ndarray) -> np.ndarray:
    """From a table of (draw, change, ...), at shares of the furthest change."""
    cell = np.clip(np.searchsorted(CHANGES, share) - 1, 0, len(CHANGES) - 2)
    along = ((share - CHANGES[cell]) / np.diff(CHANGES)[cell]).reshape(-1, *[1] * (table.ndim - 2))
    return (1 - along) * table[draw, cell] + along * table[draw, cell + 1]


def interpolated(at: np.ndarray, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Each value by its own row of knots, with a slope of one outside them."""
    old, new = np.moveaxis(old, -1, 0), np.moveaxis(new, -1, 0)
    found = new[0] + np.minimum(at - old[0], 0) + np.maximum(at - old[-1], 0)
    for k in range(len(old) - 1):
        share = np.minimum(np.maximum((at - old[k]) / (old[k + 1] - old[k]), 0), 1)
        found += share * (new[k + 1] - new[k])
    return found
