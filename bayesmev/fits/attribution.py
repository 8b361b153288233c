"""The questions that compare two sets of conditions."""

from collections.abc import Collection

import numpy as np

from bayesmev._core.errors import InputError, muted
from bayesmev._core.parts import part_of
from bayesmev._core.types import Numbers
from bayesmev.fits.inference.conditioned import Conditioned
from bayesmev.fits.inference.fitted import Fitted
from bayesmev.fits.inference.posterior import Posterior
from bayesmev.fits.losses import LossQuestions
from bayesmev.fits.questions import Held, Questions
from bayesmev.records.drift import drifting
from bayesmev.risk.attribution import compared
from bayesmev.risk.estimate import Estimate
from bayesmev.risk.events.objects import Asked, OneOrMore
from bayesmev.risk.predictive import Predictive

UNMOVED_TREND = (
    "The fit has a trend beside {0!r}, which changes over the years too. The trend is the same on "
    "both sides, so its share of the change is left out. To give {0!r} all of it, fit with a "
    "formula that names it and no trend."
)


class AttributionQuestions(LossQuestions[Held]):
    """How much a change of conditions has changed the risk."""

    def risk_ratio(self, event: OneOrMore, against: Questions) -> Estimate:
        """An event's probability in these conditions over that in others (Philip et al. 2020).

        The value is the median of the draws' ratios, or the ratio at the maximum likelihood. It can
        be infinite where a tail is bounded, and a warning then gives the share of such draws.

        Parameters
        ----------
        event : str or Event, or a list of them
        against : Fit
            The same fit, from :meth:`Fit.at`.

        Examples
        --------
        >>> rng, warming = np.random.default_rng(1), np.linspace(0, 1.2, 2000)
        >>> heat = {"heat": rng.gumbel(30 + 2 * warming, 1.5)}
        >>> fit = bm.fit_mle(bm.BlockMaxima(heat, formula={"loc": "t"}, covariates={"t": warming}))
        >>> round(fit.at(t=1.2).risk_ratio("heat > 36", against=fit.at(t=0)).value)
        5
        """
        _require_same_fit(self._part, against)
        with muted():
            now, then = self.probability(event), against.probability(event)
        question = now.question.replace("Probability", "Risk ratio", 1)
        return _compared(question, now, then, True, self._part, part_of(against))

    def level_change(
        self,
        variable: str | None = None,
        years: Numbers = 100,
        *,
        against: Questions,
        joint_with: Asked | None = None,
        count: str | None = None,
    ) -> Estimate:
        """A return level in these conditions less that in others (Philip et al. 2020).

        Parameters
        ----------
        variable, years, joint_with, count
            As for :meth:`return_level`.
        against : Fit
            The same fit, from :meth:`Fit.at`.

        Examples
        --------
        >>> rng, warming = np.random.default_rng(1), np.linspace(0, 1.2, 2000)
        >>> heat = {"heat": rng.gumbel(30 + 2 * warming, 1.5)}
        >>> fit = bm.fit_mle(bm.BlockMaxima(heat, formula={"loc": "t"}, covariates={"t": warming}))
        >>> round(fit.at(t=1).level_change("heat", against=fit.at(t=0)).value)
        2
        """
        _require_same_fit(self._part, against)
        with muted():
            now, then = (
                fit.return_level(variable, years, joint_with, count=count)
                for fit in (self, against)
            )
        question = f"Change in the {now.question[0].lower()}{now.question[1:]}"
        return _compared(question, now, then, False, self._part, part_of(against))


def unmoved_trend(predictive: Predictive, named: Collection[str]) -> list[str]:
    """A warning if a trend may hold some of the effect of a covariate that is varied."""
    margins = predictive.context.conditioning
    if margins is None or "trend" not in margins.used or {"time", "trend"} & set(named):
        return []
    keys = drifting(margins.record.covariates, sorted(named))
    return [UNMOVED_TREND.format(key) for key in keys[:1]]


def _compared(
    question: str, now: Estimate, then: Estimate, ratio: bool, *sides: Fitted
) -> Estimate:
    each = [side for side in sides if isinstance(side, Conditioned)]
    named = {key for side in each for scenario in side.scenarios for key in scenario.fixed}
    notes = unmoved_trend(each[0].fit.predictive, named) if each else []
    return compared(question, now, then, ratio, isinstance(sides[0].main, Posterior), notes)


def _are_alike(first: Fitted, second: Fitted) -> bool:
    """As two loads of one file are, so that their draws pair off."""
    if (
        first.title != second.title
        or first.extremes.record.fingerprint != second.extremes.record.fingerprint
    ):
        return False
    ours, theirs = first.main.draws, second.main.draws
    same = all(np.array_equal(ours[key], theirs.get(key, ()), equal_nan=True) for key in ours)
    return same and first.params.equals(second.params)


def _require_same_fit(part: Fitted, against: object) -> None:
    other = part_of(against) if isinstance(against, Questions) else None
    first = part.fit if isinstance(part, Conditioned) else part
    second = other.fit if isinstance(other, Conditioned) else other
    if second is None or part is other or not (first is second or _are_alike(first, second)):
        raise InputError(
            "against= must be the same fit in other conditions, as in "
            "fit.at(time=2025).risk_ratio(event, against=fit.at(time=1900))."
        )
    if isinstance(other, Conditioned) and other.labels is not None:
        raise InputError("against= needs one set of conditions; give its at() a single row.")
