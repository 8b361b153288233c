"""The design values that every fit gives."""

import pandas as pd

from bayesmev._core import checks
from bayesmev._core.checks import Seed
from bayesmev._core.errors import InputError
from bayesmev._core.parts import fronted
from bayesmev._core.types import Columns
from bayesmev.fits.questions import Held, Questions
from bayesmev.risk.contours import methods
from bayesmev.risk.contours.contour import Contour
from bayesmev.risk.contours.direct import Transform
from bayesmev.risk.contours.limits import Limits


def _require_boolean(intervals: object) -> None:
    if intervals not in (True, False):
        raise InputError(f"intervals must be True or False, not {checks.shown(intervals)}.")


class ContourQuestions(Questions[Held]):
    """Contours and design events, which count storms and follow :meth:`Fit.at`."""

    def contour(
        self,
        variables: Columns = None,
        years: float = 100,
        *,
        method: str = "direct",
        count: str = "storms",
        limits: Limits = None,
        transform: Transform = None,
    ) -> Contour:
        """An environmental contour or a joint curve, with its 95% band.

        Parameters
        ----------
        variables : list of str, optional
            Two; or up to four for the direct method.
        years : float
        method : {"direct", "iform", "highest_density", "and", "or"}
            The first three are closed. ``"direct"`` is convex, and each of its sides is a return
            level (Huseby et al. 2013). ``"iform"`` (Winterstein et al. 1993) and
            ``"highest_density"`` (Haselsteiner et al. 2017) model the second variable given the
            first. A fit describes only its own tails, so these take the other sides from its
            record. ``"and"`` and ``"or"`` are the fit's own joint return periods.
        count : {"storms", "rows"}
        limits : dict, optional
            From a variable to its physical ``(low, high)``, for a closed contour. One that is
            never negative in the record is kept so, unless the fit's return level is negative.
        transform : str or dict, optional
            ``"log"``, ``"sqrt"``, or a function with its inverse; for all variables, or by name.
            The direct contour is then convex in the transformed ones.

        Returns
        -------
        Contour

        Examples
        --------
        >>> study = bm.assess(bm.datasets.load("wavesurge"), per_year=580, random_seed=1)
        >>> round(float(study.contour(["wave", "surge"], years=1).points["wave"].max()))
        9
        """
        how = variables, years, method, count, limits, transform
        return fronted(
            Contour, self._part.answer(lambda predictive: methods.outline(predictive, *how))
        )

    def design_event(
        self, x: str, y: str, years: float = 100, *, count: str = "storms", intervals: bool = False
    ) -> pd.Series | pd.DataFrame:
        """The point of greatest joint density on the "and" curve (Salvadori et al. 2011).

        Parameters
        ----------
        x, y : str
        years : float
        count : {"storms", "rows"}
        intervals : bool
            Whether to return a table of ``value``, ``lower`` and ``upper``. Those are the ends of
            the curve's 95% band at that point; :meth:`design_events` shows the spread along it.

        Returns
        -------
        Series
            By variable, with the ends in ``attrs["lower"]`` and ``attrs["upper"]``.

        Examples
        --------
        >>> sea = bm.ThresholdExcesses(bm.datasets.load("wavesurge"), per_year=580)
        >>> fit = bm.fit_mle(sea, "logistic")
        >>> fit.design_event("wave", "surge", years=10).index.tolist()
        ['wave', 'surge']
        """
        _require_boolean(intervals)
        found = self._part.answer(
            lambda predictive: methods.design_events(predictive, [x, y], years, count, True)
        )
        table = pd.DataFrame({key: found[key].iloc[0] for key in ("value", "lower", "upper")})
        event = table["value"].rename("design event")
        event.attrs = {key: table[key].to_dict() for key in ("lower", "upper")}
        return table if intervals else event

    def design_events(
        self,
        x: str,
        y: str,
        years: float = 100,
        n: int = 50,
        *,
        count: str = "storms",
        intervals: bool = False,
        random_seed: Seed = None,
    ) -> pd.DataFrame:
        """Points of the "and" curve, drawn in proportion to their density (Gräler et al. 2013).

        The arguments are as for :meth:`design_event`. There is a row for each of ``n`` events.

        Examples
        --------
        >>> sea = bm.ThresholdExcesses(bm.datasets.load("wavesurge"), per_year=580)
        >>> fit = bm.fit_mle(sea, "logistic")
        >>> fit.design_events("wave", "surge", years=10, n=5, random_seed=1).shape
        (5, 2)
        """
        _require_boolean(intervals)
        how = (
            [x, y],
            years,
            count,
            intervals,
            checks.count(n, "n", 1, 10**6),
            checks.generator(random_seed),
        )
        return self._part.answer(lambda predictive: methods.design_events(predictive, *how))
