"""The questions about losses that every fit answers."""

import pandas as pd

from bayesmev._core import checks
from bayesmev._core.checks import Seed
from bayesmev._core.parallel import progress_if_slow
from bayesmev._core.types import Numbers
from bayesmev.fits.contours import ContourQuestions
from bayesmev.fits.questions import Held
from bayesmev.risk.estimate import Estimate
from bayesmev.risk.events.objects import Asked
from bayesmev.risk.losses import answers
from bayesmev.risk.losses.answers import Life, Loss
from bayesmev.risk.losses.event_set import event_set
from bayesmev.risk.losses.functions import Damage
from bayesmev.risk.losses.thinning import thinned
from bayesmev.risk.predictive_levels import PredictiveLevels


class LossQuestions(ContourQuestions[Held]):
    """Costs and catalogues of storms, which follow :meth:`Fit.at`."""

    def annual_loss(self, loss: Loss, *, cost: str = "worst", life: Life = None) -> Estimate:
        """The expected loss in a year: the integral of the rate of storms whose loss passes ``l``.

        See Grossi and Kunreuther (2005). The value is its mean over the draws where it is finite.

        Parameters
        ----------
        loss : str, callable or DataFrame
            One row's loss, as text in the events' language or as a function of a DataFrame of the
            variables. Or the table from :meth:`event_set`, with a costly model's result for each
            row in a column ``loss``.
        cost : {"worst", "sum"}
            A storm costs its worst row, or the sum of its rows. A block of maxima is one row.
        life : (int, int), optional
            The first and last years of a design life, to average over.

        Examples
        --------
        >>> fit = bm.fit_mle(bm.BlockMaxima(bm.datasets.load("port_pirie")))
        >>> round(fit.annual_loss("max(sea_level - 4, 0) * 100").value)
        8
        """
        return self._part.ask(lambda fit: answers.annual_loss(fit, loss, cost, life))

    def loss_curve(
        self,
        loss: Loss,
        years: Numbers = (10, 100),
        kind: str = "occurrence",
        *,
        cost: str = "worst",
        life: Life = None,
    ) -> Estimate:
        """The loss that a year passes with the chance ``1 / years``, as insurers define it.

        Parameters
        ----------
        loss, cost, life
            As for :meth:`annual_loss`.
        years : float or list
        kind : {"occurrence", "aggregate"}
            The year's costliest storm, or the total of its storms (Grossi and Kunreuther 2005).

        Examples
        --------
        >>> fit = bm.fit_mle(bm.BlockMaxima(bm.datasets.load("port_pirie")))
        >>> round(fit.loss_curve("max(sea_level - 4, 0) * 100", years=100).value, -1)
        70.0
        """
        return self._part.ask(lambda fit: answers.loss_curve(fit, loss, years, kind, cost, life))

    def shortfall(
        self, loss: Loss, probability: float = 0.01, of: Damage | None = None, *, life: Life = None
    ) -> Estimate:
        """The mean loss in the worst rows: the expected shortfall (Acerbi and Tasche 2002).

        Parameters
        ----------
        loss, life
            As for :meth:`annual_loss`. Here a loss may be negative.
        probability : float
            The share of all the rows that are meant.
        of : str or callable, optional
            Gives the mean of this in those rows instead (Cai et al. 2015). The parts of a sum add
            up to its shortfall.

        Examples
        --------
        >>> falls = -100 * bm.datasets.load("eu_stocks")[["DAX", "SMI"]].pct_change().dropna()
        >>> fit = bm.fit_mle(bm.ThresholdExcesses(falls), "logistic")
        >>> round(fit.shortfall("DAX + SMI", 0.01).value)
        6
        """
        return self._part.ask(lambda fit: answers.shortfall(fit, loss, probability, of, life))

    def event_set(
        self,
        years: int = 10_000,
        *,
        given: Asked | None = None,
        storms: int | None = None,
        life: Life = None,
        random_seed: Seed = None,
    ) -> pd.DataFrame:
        """Simulated years of storms, which come as often as the fit says.

        Parameters
        ----------
        years : int
        given : str or Event, optional
            The rows to keep; by default, those in which some variable is beyond its threshold. For
            a loss that starts below the thresholds, give the event that there is one.
        storms : int, optional
            Thins the set to at most so many weighted storms, for a costly model.
        life : (int, int), optional
        random_seed : int or Generator, optional

        Returns
        -------
        DataFrame
            A line for each row of each storm: the posterior ``draw``, the ``year`` from 1, the
            ``storm`` and the variables. Then come the storm's ``season``, ``population`` and tides,
            where the fit has them; the row's ``step`` from the storm's peak; and the storm's yearly
            ``rate``. A thinned set has no draws or years.

        Examples
        --------
        >>> fit = bm.fit_mle(bm.BlockMaxima(bm.datasets.load("port_pirie")))
        >>> fit.event_set(1000, random_seed=1)[["year", "sea_level"]].shape
        (1000, 2)
        """
        years, rng = checks.count(years, "years", 1, 10**7), checks.generator(random_seed)
        count = None if storms is None else checks.count(storms, "storms", 10, 10**4)

        def simulated(fit: PredictiveLevels) -> pd.DataFrame:
            fit = answers.in_life(fit, life)
            table = event_set(fit, years, fit.context.optional(given), rng)
            return table if count is None else thinned(table, fit.context.signs, count, rng)

        with progress_if_slow("Simulating"):
            return self._part.answer(simulated)
