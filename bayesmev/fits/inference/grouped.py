"""The posterior of independent groups, each sampled by itself."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from bayesmev._core.errors import muted
from bayesmev._core.parallel import run_all
from bayesmev._core.types import Executor
from bayesmev.dependence.base import DependenceModel
from bayesmev.dependence.grouped.law import EntangledError
from bayesmev.dependence.grouped.model import GroupedModel
from bayesmev.engines.sampling import SamplerSettings
from bayesmev.fits.inference import posterior
from bayesmev.fits.inference.fitted import Result
from bayesmev.fits.inference.posterior import Posterior
from bayesmev.risk.predictive_levels import PredictiveLevels


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupedPosterior(Posterior[GroupedModel]):
    @cached_property
    def _joint(self) -> dict[tuple[str, ...], Posterior]:
        return {}

    def answer(self, question: Callable[[PredictiveLevels], Result]) -> Result:
        """An event that does not split by groups gets one model of just its own variables."""
        try:
            return question(self.predictive)
        except EntangledError as error:
            names = error.names
        while True:
            try:
                return question(self._entangled(names))
            except EntangledError as error:
                if set(error.names) <= set(names):
                    raise
                names += error.names

    def _entangled(self, names: tuple[str, ...]) -> PredictiveLevels:
        """The fit with the groups that hold these variables made into one."""
        every = self.extremes.names
        groups = [tuple(every[j] for j in group) for group in self.model.columns]
        tied = tuple(name for group in groups if set(group) & set(names) for name in group)
        if tied not in self._joint:
            apart = [group for group in groups if not set(group) & set(names)]
            order = tuple(name for group in [tied, *apart] for name in group)
            extremes = self.extremes.selecting(order)
            model = replace(
                self.model, extremes=extremes, sizes_of_groups=[*map(len, [tied, *apart])]
            )
            with muted():
                self._joint[tied] = sample_groups(model, self.settings, None, True)
        return self._joint[tied].predictive


def _sample_group(settings: SamplerSettings, task: tuple[int, DependenceModel]) -> Posterior:
    # Each group needs its own random numbers, or their errors would move together.
    reseeded = replace(settings, random_seed=int(settings.rng(10_000 + task[0]).integers(2**31)))
    return posterior.sample(task[1], reseeded, None, True, False)


def sample_groups(
    model: GroupedModel, settings: SamplerSettings, executor: Executor | None, progressbar: bool
) -> GroupedPosterior:
    work, tasks = partial(_sample_group, settings), list(enumerate(model.models))
    fits = run_all(work, tasks, executor=executor, label="Fitting groups", progressbar=progressbar)
    return GroupedPosterior(
        model=model,
        point=model.merged([fit.point for fit in fits]),
        fit_warnings=tuple(dict.fromkeys(text for fit in fits for text in fit.fit_warnings)),
        sampled=model.merged([fit.sampled for fit in fits]),
        settings=settings,
        adjust=tuple(dict.fromkeys(name for fit in fits for name in fit.adjust)),
        convergence={
            k: np.concatenate([f.convergence[k] for f in fits]) for k in fits[0].convergence
        },
        statistics={"diverging": np.any([fit.statistics["diverging"] for fit in fits], axis=0)},
    )
