"""The posterior of a small population's peaks, which needs few parameters and firm priors.

Each variable's peak is normal on a scale of scores. Within the ordinary weather's range a score is
that weather's normal quantile, and beyond it the value grows as a power of the score. The peaks of
one storm share its strength, which makes a Gaussian copula with one factor.
"""

import numpy as np
from scipy import special

from bayesmev._core.numerics.xp import Values
from bayesmev._core.tuning import (
    PEAK_LOADING,
    PEAK_LOADING_SD,
    PEAK_POWERS,
    PEAK_VARIATION,
    PEAK_VARIATION_SD,
)

# The ordinary weather's quantiles end at the level of so many storms, about this far in scores.
TOP_STORMS, TOP_SCORE = 10, 3.3
SWEEPS, MOST_LOADING = 30, 0.98
# For the integral over a spread, in its prior's standard deviations.
NODES = np.linspace(-3.5, 3.5, 15)


def score_scale(y: np.ndarray, storm_size: float) -> np.ndarray:
    """A row of scores, and a row of their values for each power, from the ordinary weather."""
    y = np.sort(y[~np.isnan(y)])
    top = -special.ndtri(min(TOP_STORMS * storm_size / len(y), 0.15))
    scores, beyond = np.linspace(special.ndtri(0.5 / len(y)), top, 60), np.geomspace(0.05, 1e4, 160)
    levels, powers = np.quantile(y, special.ndtr(scores)), np.array(PEAK_POWERS)[:, None]
    # Each curve goes on from the last unit of score, and rises as much over that unit.
    unit = levels[-1] - np.quantile(y, special.ndtr(top - 1)) or y.std()
    rise = ((1 + beyond / TOP_SCORE) ** powers - 1) / (1 - (1 - 1 / TOP_SCORE) ** powers)
    values = np.hstack([np.tile(levels, (len(powers), 1)), levels[-1] + unit * rise])
    return np.vstack([np.append(scores, top + beyond), values])


def _scores(y: np.ndarray, scores: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """A tied value, such as a dry day's, takes the middle of its scores' probability."""
    ends = np.interp(y, levels, scores), np.interp(-y, -levels[::-1], scores[::-1])
    tied = special.ndtri(special.ndtr(ends).mean(axis=0))
    return np.where(ends[0] - ends[1] > 1e-6, tied, ends[0])


def _log_slope(z: np.ndarray, scores: np.ndarray, levels: np.ndarray) -> np.ndarray:
    rise = np.interp(z + 0.25, scores, levels) - np.interp(z - 0.25, scores, levels)
    return np.log(2 * rise + 1e-9 * (levels[70] - levels[0]))


def _on_one_scale(
    y: np.ndarray, members: np.ndarray, scores: np.ndarray, levels: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The scores; and for each draw their mean, sum of squares, usual spread and evidence."""
    z, members = np.nan_to_num(_scores(y, scores, levels)), members * ~np.isnan(y)
    count = np.maximum(members.sum(axis=1), 1)
    centre = members @ z / count
    squares, slope = members @ z**2 - count * centre**2, _log_slope(centre, scores, levels)
    height = np.interp(centre, scores, levels) - np.interp(0, scores, levels)
    # Peaks vary about the median as such storms usually do, and no less than ordinary weather.
    usual = np.log(np.clip(PEAK_VARIATION * height * np.exp(-slope), 1.0, 1 + np.abs(centre)))
    spread = usual + PEAK_VARIATION_SD * NODES[:, None]
    fit = -(count - 1) * spread - squares * np.exp(-2 * spread) / 2 - NODES[:, None] ** 2 / 2
    evidence = special.logsumexp(fit, axis=0) + slope - members @ _log_slope(z, scores, levels)
    return z, np.array([centre, squares, usual, evidence])


def draw_peaks(
    peaks: np.ndarray, members: np.ndarray, scales: np.ndarray, rng: np.random.Generator
) -> Values:
    """The number of the ``power``, and the scores' ``mean``, ``spread`` and ``loading``.

    Each is (draw, variable). ``peaks`` is (storm, variable), and ``members`` says which storms each
    draw has. Every draw ends a Gibbs chain of its own, over the strengths and the parameters.
    """
    members, seen, (size, dim) = 1.0 * members, 1.0 * ~np.isnan(peaks), (len(members), len(scales))
    each = [
        _on_one_scale(y, members, scale[0], levels)
        for y, scale in zip(peaks.T, scales, strict=True)
        for levels in scale[1:]
    ]
    z, statistics = (np.stack(part, axis=-1) for part in zip(*each, strict=True))
    evidence = statistics[-1].reshape(size, dim, -1)
    power = np.argmax(evidence + rng.gumbel(size=evidence.shape), axis=-1)
    chosen = np.arange(size)[:, None], power + len(PEAK_POWERS) * np.arange(dim)
    centre, squares, usual = (statistic[chosen] for statistic in statistics[:-1])
    lacking, count = members @ seen == 0, np.maximum(members @ seen, 1)
    prior = np.array([usual, 0 * usual + PEAK_LOADING])
    prior_sd = np.array([PEAK_VARIATION_SD, PEAK_LOADING_SD])[:, None, None]

    def unpacked(u: np.ndarray) -> tuple[np.ndarray, ...]:
        spread, loading = np.exp(u[0]), MOST_LOADING * np.tanh(u[1])
        return spread * loading, spread**2 * (1 - loading**2)

    def log_density(u: np.ndarray, crossed: np.ndarray, of_strengths: np.ndarray) -> np.ndarray:
        slope, noise = unpacked(u)
        left = squares - 2 * slope * crossed + slope**2 * of_strengths
        of_prior = np.sum(((u - prior) / prior_sd) ** 2, axis=0)
        return -((count - 1) * np.log(noise) + left / noise + of_prior) / 2

    u, mean = prior + 0.3 * prior_sd * rng.standard_normal(prior.shape), centre
    weights = np.zeros((size, z.shape[1]))
    for _ in range(SWEEPS):
        slope, noise = unpacked(u)
        precision = 1 + (slope**2 / noise) @ seen.T
        weights[chosen] = slope / noise
        pull = weights @ z.T - (slope * mean / noise) @ seen.T
        strengths = members * (pull / precision + rng.standard_normal(pull.shape) / precision**0.5)
        average = strengths @ seen / count
        crossed = (strengths @ z)[chosen] - count * average * centre
        sums = crossed, strengths**2 @ seen - count * average**2
        for _ in range(2):
            trial = u + 1.6 * rng.standard_normal(u.shape) / np.sqrt(prior_sd**-2 + 2 * count)
            gain = log_density(trial, *sums) - log_density(u, *sums)
            u = np.where(gain > -rng.exponential(size=gain.shape), trial, u)
        slope, noise = unpacked(u)
        mean = centre - slope * average + np.sqrt(noise / count) * rng.standard_normal(count.shape)
    drawn = {"mean": mean, "spread": np.exp(u[0]), "loading": MOST_LOADING * np.tanh(u[1])}
    # A variable that no storm recorded is left as ordinary weather has it.
    drawn = {key: np.where(lacking, 1.0 * (key == "spread"), x) for key, x in drawn.items()}
    return drawn | {"power": power}
