"""The questions that compare two sets of conditions."""

from bayesmev._core.errors import InputError, muted
from bayesmev._core.parts import part_of
from bayesmev._core.types import Numbers
from bayesmev.fits.inference.conditioned import Conditioned
from bayesmev.fits.inference.fitted import Fitted
from bayesmev.fits.losses import LossQuestions
from bayesmev.fits.questions import Held, Questions
from bayesmev.risk.attribution import compared
from bayesmev.risk.estimate import Estimate
from bayesmev.risk.events.objects import Asked, OneOrMore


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
        return compared(question, now, then, ratio=True)

    def level_change(
        self,
        variable: str | None = None,
        years: Numbers = 100,
        *,
        against: Questions,
        joint_with: Asked | None = None,
    ) -> Estimate:
        """A return level in these conditions less that in others (Philip et al. 2020).

        Parameters
        ----------
        variable, years, joint_with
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
            now, then = (fit.return_level(variable, years, joint_with) for fit in (self, against))
        question = f"Change in the {now.question[0].lower()}{now.question[1:]}"
        return compared(question, now, then, ratio=False)


def _require_same_fit(part: Fitted, against: object) -> None:
    other = part_of(against) if isinstance(against, Questions) else None
    first, second = (each.fit if isinstance(each, Conditioned) else each for each in (part, other))
    if first is not second or part is other:
        raise InputError(
            "against= must be the same fit in other conditions, as in "
            "fit.at(time=2025).risk_ratio(event, against=fit.at(time=1900))."
        )
    if isinstance(other, Conditioned) and other.labels is not None:
        raise InputError("against= needs one set of conditions; give its at() a single row.")
