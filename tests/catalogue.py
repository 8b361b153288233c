"""One list of cases that every generic test of the families runs through."""

import numpy as np
import pytest
from scipy import stats

import bayesmev as bm
from bayesmev._core.errors import muted

FRECHET = stats.invweibull(1)

# Each statistical assertion is a z-test at this many standard errors: a false alarm of 7e-6.
Z = 4.5


def distances(dim):
    sites = np.random.default_rng(dim).uniform(size=(dim, 2))
    first, second = np.triu_indices(dim, 1)
    return 0.2 + np.linalg.norm(sites[first] - sites[second], axis=1)


def mixture(dim):
    shares = np.array([np.linspace(0.3, 0.7, dim), np.linspace(0.7, 0.3, dim) / 2])[[0, 1, 1]]
    mass = shares.sum(axis=1)
    return {
        "weight": mass / dim,
        "centre": shares / mass[:, None],
        "concentration": dim * np.array([1.5, 2.0, 4.0]),
    }


PARAMETERS = {
    "logistic": lambda d: {"alpha": 0.55},
    "negative_logistic": lambda d: {"theta": 1.3},
    "asymmetric_logistic": lambda d: {"alpha": 0.45, "psi": np.linspace(0.6, 0.9, d)},
    "bilogistic": lambda d: {"alpha": 0.3, "beta": 0.6},
    "tilted_dirichlet": lambda d: {"alpha": np.linspace(0.9, 3, d)},
    "pairwise_beta": lambda d: {"alpha": 1.4, "beta": 3 * distances(d)},
    "husler_reiss": lambda d: {"lam": 0.7 * np.sqrt(distances(d))},
    "extremal_t": lambda d: {"rho": np.exp(-distances(d) / 3), "nu": 2.5},
    "negative_bilogistic": lambda d: {"alpha": 0.5, "beta": 0.9},
    "nested_logistic": lambda d: {"alpha": 0.6, "beta": 0.55 + 0.3 * distances(d)},
    "dirichlet_mixture": mixture,
    "extremal_skew_t": lambda d: {
        "rho": np.exp(-distances(d) / 3),
        "alpha": np.linspace(1, -2, d),
        "nu": 2.5,
    },
    "bernstein": lambda d: {"eta": np.array([0.05, 0.2, 0.55, 0.8, 0.9])},
}


def cases(dims=(2, 3, 6)):
    return [
        pytest.param(name, d, id=f"{name}-{d}")
        for name in PARAMETERS
        for d in dims
        if not (("bilogistic" in name or name == "bernstein") and d > 2)
        and not (name in ("pairwise_beta", "nested_logistic") and d == 2)
        # Wider skew-t laws are slow, and their R is simulated; they have a test of their own.
        and not (name == "extremal_skew_t" and d > 4)
    ]


def sized(name):
    """The options that give a fit the size of the catalogue's law, where it has a choice."""
    return {"components": 5} if name == "bernstein" else {}


def frozen(name, dim):
    return bm.family(name, dim=dim, **PARAMETERS[name](dim))


def reordered(name, dim, order):
    """The same law with its variables in another order, worked out independently."""
    params = PARAMETERS[name](dim)
    if "bilogistic" in name:
        return bm.family(name, alpha=params["beta"], beta=params["alpha"])
    if name == "bernstein":
        return bm.family(name, eta=1 - params["eta"][::-1])
    if name == "dirichlet_mixture":
        return bm.family(name, **params | {"centre": params["centre"][:, order]})
    for key, value in params.items():
        if key in ("lam", "rho", "beta"):
            matrix = np.zeros((dim, dim))
            matrix[np.triu_indices(dim, 1)] = value
            params[key] = (matrix + matrix.T)[np.ix_(order, order)][np.triu_indices(dim, 1)]
        elif np.ndim(value):
            params[key] = value[order]
    return bm.family(name, dim=dim, **params)


def assert_mean(values, expected, also=0.0):
    """The mean over the first axis is within Z standard errors (and ``also``) of expected."""
    error = np.std(values, axis=0) / np.sqrt(len(values))
    gap = np.abs(np.mean(values, axis=0) - expected)
    assert np.all(gap <= Z * error + also + 1e-12), (np.mean(values, axis=0), expected, error)


def fixed_fit(name, dim, margin=FRECHET, censored=False, params=None, **options):
    """A fit whose law is known exactly: the catalogue's parameters, on given margins."""
    data = margin.rvs((60, dim), random_state=0)
    params = PARAMETERS[name](dim) if params is None else params
    draws = {key: np.broadcast_to(value, (1, 2, *np.shape(value))) for key, value in params.items()}
    with muted():
        kind = bm.ThresholdExcesses if censored else bm.RadialExcesses
        sample = kind(data, margins=margin, per_year=1, **options)
        return bm.from_posterior(sample, name, draws, random_seed=0)
