"""Three Gaussian fields over sites, seen with correlated errors (Hrafnkelsson et al. 2021).

Each is a regression, plus a Matérn process, plus each site's own part. The regression's
coefficients are integrated out, so a field is one Gaussian process.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, special

# The standard deviation of the log range, and the least own part, in a field's unit.
LOG_RANGE_SD, LEAST_OWN = 1.0, 1e-2
# Multiplications to spend on weighing the hyperparameters, and how many sets of them are kept.
EFFORT, MOST_WEIGHED, LEAST_WEIGHED, MOST_KEPT = 2e10, 600, 16, 50


@dataclass(frozen=True, eq=False)
class Fields:
    """Values are in each field's unit, about its centre. ``hyper`` is (field, 3): the logs of the
    process's spread, of the own part's, and of the range.
    """

    # For each field, columns whose coefficients are standard normal.
    columns: list[np.ndarray]
    # In units of the usual distance between gauged sites. None without coordinates.
    apart: np.ndarray | None

    @property
    def size(self) -> int:
        return len(self.columns[0])

    def _parts(self, hyper: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        spread, own, reach = np.exp(hyper)
        own = own**2 * np.eye(self.size)
        if self.apart is None:
            return 0 * own, own, 0 * own
        far = np.sqrt(3) * self.apart / reach
        fading = spread**2 * np.exp(-far)
        return fading * (1 + far), own, fading * far * far

    def covariance(self, field: int, hyper: np.ndarray) -> np.ndarray:
        (process, own, _), x = self._parts(hyper[field]), self.columns[field]
        return x @ x.T + process + own + LEAST_OWN**2 * np.eye(self.size)

    def slopes(self, hyper: np.ndarray) -> list[np.ndarray]:
        """Of one field's covariance, in its three hyperparameters."""
        process, own, of_range = self._parts(hyper)
        return [2 * process, 2 * own, of_range]

    def given_first(
        self, known: np.ndarray, hyper: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Draws at the later sites, from those at the first, as (draw, field, site)."""
        size, found = known.shape[-1], []
        for field in range(3):
            root = np.linalg.cholesky(self.covariance(field, hyper))
            first = linalg.solve_triangular(root[:size, :size], known[:, field].T, lower=True)
            later = rng.standard_normal((self.size - size, len(known)))
            found.append((root[size:] @ np.vstack([first, later])).T)
        return np.stack(found, axis=1)


def _log_prior(hyper: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """Exponential on each spread (Simpson et al. 2017); with its slope and its curvature."""
    logs, reach = hyper[:, :2], hyper[:, 2] / LOG_RANGE_SD
    value = np.sum(logs - np.exp(logs)) - reach @ reach / 2
    slope = np.c_[1 - np.exp(logs), -reach / LOG_RANGE_SD]
    return value, slope.ravel(), np.c_[np.exp(logs) + 0.5, np.full(3, LOG_RANGE_SD**-2)].ravel()


@dataclass(frozen=True, eq=False)
class Smoother:
    """The fields under one set of hyperparameters. Vectors hold one field after another."""

    fields: Fields
    noise: np.ndarray
    hyper: np.ndarray

    def _block(self, field: int) -> slice:
        return slice(field * self.fields.size, (field + 1) * self.fields.size)

    @cached_property
    def _root(self) -> np.ndarray:
        total = self.noise.copy()
        for field in range(3):
            total[self._block(field), self._block(field)] += self.fields.covariance(
                field, self.hyper
            )
        return linalg.cholesky(total, lower=True, overwrite_a=True, check_finite=False)

    def _solved(self, seen: np.ndarray) -> np.ndarray:
        return linalg.cho_solve((self._root, True), seen, check_finite=False)

    @cached_property
    def _precision(self) -> np.ndarray:
        half = linalg.lapack.dpotri(self._root, lower=True)[0]
        return half + np.tril(half, -1).T

    def log_posterior(self, seen: np.ndarray) -> float:
        fit = -seen @ self._solved(seen) / 2 - np.log(self._root.diagonal()).sum()
        return float(fit + _log_prior(self.hyper)[0])

    def mean(self, seen: np.ndarray) -> np.ndarray:
        return seen - self.noise @ self._solved(seen)

    def draws(self, seen: np.ndarray, errors: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """By Matheron's rule, as (draw, field, site), from draws of the noise in columns."""
        roots = (np.linalg.cholesky(self.fields.covariance(k, self.hyper)) for k in range(3))
        prior = np.vstack([r @ rng.standard_normal((len(r), errors.shape[1])) for r in roots])
        return (prior + self.mean(seen[:, None] - prior - errors)).T.reshape(errors.shape[1], 3, -1)

    def scoring(self, seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The slope of the log posterior, and its average information (Gilmour et al. 1995)."""
        weights, (_, slope, curvature) = self._solved(seen), _log_prior(self.hyper)
        moved = np.zeros((len(seen), 9))
        for field in range(3):
            at = self._block(field)
            for k, change in enumerate(self.fields.slopes(self.hyper[field]), 3 * field):
                moved[at, k] = change @ weights[at]
                slope[k] += (weights @ moved[:, k] - np.sum(self._precision[at, at] * change)) / 2
        return slope, moved.T @ self._solved(moved) / 2 + np.diag(curvature)

    def at(self, hyper: np.ndarray) -> "Smoother":
        return Smoother(self.fields, self.noise, np.clip(hyper.reshape(3, 3), -9, 5))

    def at_mode(self, seen: np.ndarray) -> "Smoother":
        best = self
        for _ in range(40):
            slope, curvature = best.scoring(seen)
            step = np.linalg.solve(curvature, slope)
            if step @ slope < 0.1:
                break
            step, height = step.reshape(3, 3) / max(1, np.abs(step).max()), best.log_posterior(seen)
            tried = (best.at(best.hyper + step / 3**k) for k in range(4))
            if not (higher := next((s for s in tried if s.log_posterior(seen) > height), None)):
                break
            best = higher
        return best

    def hyper_draws(self, seen: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """From this mode, by truncated importance resampling (Ionides 2008)."""
        size = int(np.clip(EFFORT / len(seen) ** 3, LEAST_WEIGHED, MOST_WEIGHED))
        normal = rng.standard_normal((size, 9))
        root = np.linalg.cholesky(np.linalg.inv(self.scoring(seen)[1]))
        tried = np.clip(self.hyper.ravel() + normal @ root.T, -9, 5).reshape(-1, 3, 3)
        heights = np.array([self.at(hyper).log_posterior(seen) for hyper in tried])
        weights = np.minimum(special.softmax(heights + np.sum(normal**2, axis=1) / 2), size**-0.5)
        marks = (np.arange(kept := min(size, MOST_KEPT)) + rng.random()) / kept
        return tried[np.searchsorted(np.cumsum(weights) / weights.sum(), marks)]

    def surprises(self, seen: np.ndarray) -> np.ndarray:
        """Each site against what the others predict, as chi-squared with three degrees."""
        size, sites = self.fields.size, np.arange(self.fields.size)
        gaps = self._solved(seen).reshape(3, size).T
        blocks = self._precision.reshape(3, size, 3, size)[:, sites, :, sites]
        return np.sum(gaps * np.linalg.solve(blocks, gaps[..., None])[..., 0], axis=1)

    def chances(self, seen: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Of each site's surprise. The oddest is judged by spreads that are learnt without it."""
        found = special.chdtrc(3, self.surprises(seen))
        if EFFORT / len(seen) ** 3 > MOST_WEIGHED:
            odd, noise = found.argmin(), self.noise.copy()
            entries = odd + self.fields.size * np.arange(3)
            noise[entries, entries] += 1e4 * (1 + seen[entries] ** 2)
            others = Smoother(self.fields, noise, self.hyper).at_mode(seen).hyper_draws(seen, rng)
            each = [self.at(hyper).surprises(seen)[odd] for hyper in others]
            found[odd] = special.chdtrc(3, each).mean()
        return found
