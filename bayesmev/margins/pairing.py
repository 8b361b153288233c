"""Which draw of one margin goes with which of another. Each margin keeps its own posterior."""

import numpy as np

from bayesmev._core.numerics.parameters import batch_size, pick
from bayesmev._core.numerics.xp import Values
from bayesmev._core.tuning import IN_STEP
from bayesmev.margins.model import MarginModel


def _reach(margins: MarginModel, draws: Values) -> np.ndarray:
    """How far each draw of each tail reaches, ten times past the record."""
    assert margins.source is not None
    beyond = np.array(0.1 / len(margins.source))
    return np.column_stack([margin.level(beyond) for margin in margins.at_average(draws).values()])


def _ranks(values: np.ndarray) -> np.ndarray:
    return np.argsort(np.argsort(values, axis=0), axis=0)


def ranked_like(
    margins: MarginModel, draws: Values, measure: np.ndarray, pattern: np.ndarray
) -> Values:
    """Reorder each variable's draws, so that their ``measure`` has the ranks of ``pattern``."""
    rows = np.take_along_axis(np.argsort(measure, axis=0), _ranks(pattern), axis=0)
    return {
        key: np.take_along_axis(value, rows[:, margins.owners(key)], axis=0)
        for key, value in draws.items()
    }


def coupled(margins: MarginModel, draws: Values, rng: np.random.Generator) -> Values:
    """Pair independent posteriors so that their errors correlate as the estimates' do."""
    if not margins.n_normals:
        return draws
    reference = margins.wald_draws(rng.standard_normal((batch_size(draws), margins.n_normals)))
    return ranked_like(margins, draws, _reach(margins, draws), _reach(margins, reference))


def in_step(margins: MarginModel, draws: Values) -> Values:
    """Pair most of the draws by rank, so that in those all the tails are long or all are short.

    An "and" follows the shortest tail, and an "or" or a sum the longest. The estimates' errors
    already push that tail outwards, and drawing each tail's error afresh pushes it again, so the
    plain interval sits too low for an "and" and too high for a sum. Tails in step add no such push.
    """
    result = {key: np.array(value) for key, value in draws.items()}
    rows = np.flatnonzero(np.resize(IN_STEP, batch_size(draws)))
    stepping = pick({key: draws[key] for key in margins.estimate}, rows)
    reach = _reach(margins, stepping)
    # Following each draw's mean rank keeps it beside the dependence that it was drawn with.
    shared = _ranks(reach).sum(axis=1, keepdims=True)
    for key, value in ranked_like(margins, stepping, reach, shared).items():
        result[key][rows] = value
    return result


def correlated(margins: MarginModel, draws: Values, normals: np.ndarray, chains: int) -> Values:
    """Pair the draws as ``normals`` are ranked, for the reason given under ``in_step``.

    Each draw stays in its chain, so that a chain that stuck still shows.
    """
    assert margins.source is not None
    beyond = np.array(0.1 / len(margins.source))
    reach = np.column_stack([margin.ladder(beyond) for margin in margins.at(draws).values()])
    chain = np.repeat(np.arange(chains), len(reach) // chains)[:, None]
    by_chain = (_ranks(values) + len(reach) * chain for values in (reach, normals))
    return ranked_like(margins, draws, *by_chain)
