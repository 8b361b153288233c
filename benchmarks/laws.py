"""Two-variable laws of known risk, on non-standard margins.

The truths come from each law's conditional distribution by quadrature, without bayesmev.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

import bayesmev as bm

# Neither tail is exactly generalised Pareto.
MARGINS = {"x": stats.lognorm(0.4, scale=10), "y": stats.gamma(3, scale=4)}
LOG_SURVIVAL = np.linspace(-32, -1e-7, 40_001)


@dataclass(frozen=True)
class KnownLaw:
    family: str
    # Survival probabilities of n rows, and P(second is beyond q | first is at p).
    simulate: Callable
    beyond: Callable


def intensity(survival):
    return -np.log1p(-np.minimum(survival, 1 - 1e-16))


def max_stable(family, draw, share):
    """``share(a, b)`` is the derivative of V in the first intensity."""

    def beyond(p, q):
        a, b = intensity(p), intensity(np.maximum(q, 1e-300))
        return 1 - share(a, b) * np.exp(a - a * share(a, b) - b * share(b, a))

    return KnownLaw(family, lambda n, rng: -np.expm1(-1 / np.asarray(draw(n, rng))), beyond)


def logistic(alpha):
    law = bm.family("logistic", alpha=alpha, dim=2)
    return max_stable(
        "logistic",
        law.max_stable,
        lambda a, b: np.exp((alpha - 1) * np.logaddexp(0, np.log(b / a) / alpha)),
    )


def husler_reiss(lam):
    law = bm.family("husler_reiss", lam=[lam])
    return max_stable(
        "husler_reiss", law.max_stable, lambda a, b: special.ndtr(lam + np.log(a / b) / (2 * lam))
    )


def elliptical(rho, df=None):
    margin = stats.t(df) if df else stats.norm()

    def simulate(n, rng):
        normal = rng.multivariate_normal([0, 0], [[1, rho], [rho, 1]], n)
        return margin.sf(normal / (np.sqrt(rng.chisquare(df, (n, 1)) / df) if df else 1))

    def beyond(p, q):
        x, y = margin.isf(p), margin.isf(np.clip(q, 1e-100, 1))
        residual = (y - rho * x) / np.sqrt(1 - rho**2)
        return (
            stats.t.sf(residual * np.sqrt((df + 1) / (df + x * x)), df + 1)
            if df
            else stats.norm.sf(residual)
        )

    return KnownLaw("extremal_t" if df else "husler_reiss", simulate, beyond)


def inverted(law):
    """Survival probabilities are the max-stable law's distribution functions."""
    return KnownLaw(
        f"inverted_{law.family}",
        lambda n, rng: 1 - law.simulate(n, rng),
        lambda p, q: (
            1 - law.beyond(1 - np.clip(p, 1e-16, 1 - 1e-16), 1 - np.clip(q, 1e-16, 1 - 1e-16))
        ),
    )


def frank(theta):
    def simulate(n, rng):
        first, chance = rng.random((2, n))
        odds = chance * np.expm1(-theta) / (chance + (1 - chance) * np.exp(-theta * first))
        return np.column_stack([first, -np.log1p(odds) / theta])

    def beyond(p, q):
        a, b = np.expm1(-theta * p), np.expm1(-theta * q)
        return (a + 1) * b / (np.expm1(-theta) + a * b)

    return KnownLaw("gaussian", simulate, beyond)


def two_regimes(share, first, second):
    def simulate(n, rng):
        return np.where(rng.random((n, 1)) < share, first.simulate(n, rng), second.simulate(n, rng))

    def beyond(p, q):
        return share * first.beyond(p, q) + (1 - share) * second.beyond(p, q)

    return KnownLaw(first.family, simulate, beyond)


MAIN_LAWS = {
    "logistic, strong": logistic(0.4),
    "logistic, weak": logistic(0.8),
    "Hüsler–Reiss, strong": husler_reiss(0.5),
    "Hüsler–Reiss, weak": husler_reiss(1.2),
    "Student, strong": elliptical(0.8, 4),
    "Student, weak": elliptical(0.3, 4),
    "Gaussian": elliptical(0.6),
    "M4": max_stable(
        "logistic",
        lambda n, rng: bm.clusters.simulate_m4(n, [[1, 1, 2], [2, 1, 1]], rng),
        lambda a, b: (a > 2 * b) / 4 + ((a > b) + (a == b) / 2) / 4 + (2 * a > b) / 2,
    ),
}
LAWS = MAIN_LAWS | {
    "inverted logistic": inverted(logistic(0.5)),
    "inverted Hüsler–Reiss": inverted(husler_reiss(0.7)),
    "Frank": frank(5.0),
    "two regimes": two_regimes(0.3, logistic(0.3), elliptical(0.2)),
}


def rows(law, n, rng):
    survival = LAWS[law].simulate(n, rng)
    return pd.DataFrame(
        {name: margin.isf(survival[:, j]) for j, (name, margin) in enumerate(MARGINS.items())}
    )


def both_beyond(law, p, q):
    first = p * np.exp(LOG_SURVIVAL[::10])
    return np.trapezoid(LAWS[law].beyond(first, q) * first, LOG_SURVIVAL[::10])


def sum_beyond(law, level):
    first = np.exp(LOG_SURVIVAL)
    second = MARGINS["y"].sf(level - MARGINS["x"].isf(first))
    return np.trapezoid(
        np.where(second < 1, LAWS[law].beyond(first, second), 1) * first, LOG_SURVIVAL
    )


@cache
def questions(law, n):
    """Two events of probability 0.1 / n, and the joint level that has that probability."""
    target, x, y = 0.1 / n, *MARGINS.values()

    def solve(chance, low, high):
        return optimize.brentq(lambda at: chance(at) - target, low, high, rtol=1e-7)

    p = solve(lambda p: both_beyond(law, p, p), target, 0.3)
    fixed = 10 / n
    return {
        "target": target,
        "and": f"x > {x.isf(p)} and y > {y.isf(p)}",
        "sum": f"x + y > {solve(lambda level: sum_beyond(law, level), 30, 250)}",
        "joint_with": f"y > {y.isf(fixed)}",
        "level": x.isf(solve(lambda p: both_beyond(law, p, fixed), target / 2, 0.5)),
    }
