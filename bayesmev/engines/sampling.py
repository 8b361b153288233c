"""Sampling any posterior: the settings, the choice of sampler, and the checks on its chains."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from bayesmev._core import checks
from bayesmev._core.checks import Seed
from bayesmev._core.errors import InputError
from bayesmev._core.numerics.xp import Values
from bayesmev.engines import convergence, nuts, pymc_nuts, reweighting
from bayesmev.engines.importance import resampled_draws
from bayesmev.engines.target import Target

DRAWS, TUNE, CHAINS, TARGET_ACCEPT = 1000, 400, 4, 0.85
SAMPLERS = ("nutpie", "pymc", "importance")
# The sampler holds every step's parameters and about this many statistics, and aborts the process
# if it runs out of memory. The limit is 4 GB of them.
STATISTICS_KEPT, MOST_NUMBERS = 40, 500_000_000


@dataclass(frozen=True)
class SamplerSettings:
    draws: int
    tune: int
    chains: int
    target_accept: float
    random_seed: int
    sampler: str = "nutpie"

    @classmethod
    def read(
        cls, draws: int, tune: int, chains: int, target_accept: float, seed: Seed, sampler: str
    ) -> Self:
        settings = cls(
            checks.count(draws, "draws", 10, 10**6),
            checks.count(tune, "tune", 20, 10**6),
            checks.count(chains, "chains", 1, 256),
            checks.fraction(target_accept, "target_accept"),
            checks.seed_integer(seed),
            checks.one_of(sampler, SAMPLERS, "sampler"),
        )
        settings.require_room(1)
        return settings

    def require_room(self, n_params: int) -> None:
        steps, most = self.chains * (self.draws + self.tune), MOST_NUMBERS
        if steps * (n_params + STATISTICS_KEPT) > most:
            raise InputError(
                f"{self.chains} chains of {self.draws:,} draws and {self.tune:,} tuning steps "
                f"would not fit in memory. Lower draws= or chains=, to at most "
                f"{most // (n_params + STATISTICS_KEPT):,} steps in all."
            )

    @property
    def size(self) -> int:
        return self.draws * self.chains

    @property
    def arguments(self) -> dict[str, Any]:
        """As the public functions name them."""
        counts = {"draws": self.draws, "tune": self.tune, "chains": self.chains}
        rest = {"target_accept": self.target_accept, "random_seed": self.random_seed}
        return {**counts, **rest, "sampler": self.sampler}

    def rng(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([self.random_seed, stream])


@dataclass(frozen=True)
class Chains:
    """A sampler's run. ``draws`` has chain after chain on one axis."""

    draws: Values
    statistics: dict[str, np.ndarray]
    convergence: dict[str, np.ndarray]
    warnings: list[str]


def sample_posterior(target: Target, settings: SamplerSettings, progressbar: bool) -> Chains:
    """Run NUTS and check it."""
    space = target.space
    settings.require_room(space.size)
    rng, wanted = settings.rng(target.stream), settings.sampler != "pymc"
    if wanted and target.direct and (direct := target.direct(settings.size, rng)):
        return _checked(target, settings, direct, _exact_statistics(target, direct, settings, rng))
    if settings.sampler == "importance" and (direct := resampled_draws(target, settings.size, rng)):
        diverging = np.zeros((settings.chains, settings.draws), dtype=bool)
        return _checked(target, settings, direct, {"diverging": diverging})
    obstacle = nuts.obstacle() if wanted else None
    native = wanted and not obstacle
    run = partial(
        nuts.sample if native else pymc_nuts.sample,
        draws=settings.draws,
        tune=settings.tune,
        chains=settings.chains,
        target_accept=settings.target_accept,
        seed=int(settings.rng(target.stream).integers(1, 2**63)),
        progressbar=bool(progressbar),
    )
    corrected = None
    if native and target.approximate:
        cheap = reweighting.stand_in(target)
        corrected = reweighting.reweighted(target, cheap, run(cheap), settings.rng(5), progressbar)
    chains = _checked(target, settings, *(corrected or run(target)))
    if obstacle:
        chains.warnings.append(
            f"PyMC's sampler was used, which is much slower, because {obstacle}. The answers are "
            "as good. Pass sampler='pymc' to ask for it outright."
        )
    return chains


def _exact_statistics(
    target: Target, draws: Values, settings: SamplerSettings, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """What ArviZ asks of a sampler. Independent draws have independent momenta."""
    shape = settings.chains, settings.draws
    statistics = {"diverging": np.zeros(shape, dtype=bool)}
    if target.work < nuts.SMALL_WORK / 10:
        with np.errstate(all="ignore"):
            points = target.space.inverse(draws)
        lp = np.apply_along_axis(target.density(), 1, points).reshape(shape)
        statistics |= {"lp": lp, "energy": rng.chisquare(target.space.size, shape) / 2 - lp}
    return statistics


def _checked(
    target: Target, settings: SamplerSettings, draws: Values, statistics: dict[str, np.ndarray]
) -> Chains:
    entries, watched = target.space.entries, target.space.flatten(draws)
    if target.watched:
        summaries = target.watched(draws)
        entries, watched = summaries["entry"].values.tolist(), summaries.values
    checked = convergence.diagnose(watched.reshape(settings.chains, settings.draws, -1))
    entries = [entry + target.label for entry in entries]
    # Independent draws can only be too few; any other sign in them is chance.
    sound = "n_steps" not in statistics and settings.size >= convergence.LEAST_ESS
    notes = [] if sound else convergence.warnings_about(entries, checked, statistics["diverging"])
    return Chains(draws, statistics, checked, notes)
