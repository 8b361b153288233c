"""Joint exceedances that lie beyond a model's residuals, by the tail along their own ray.

On exponential margins, each row has a largest factor ``T`` by which the event's levels could be
scaled and still hold it, and the event is ``T > 1``. The tail of ``T`` is nearly exponential,
whether dependence lasts or fades (Ledford and Tawn 1997; Wadsworth and Tawn 2013). It is fitted as
a Weibull tail, whose power takes up the bend that short records show.
"""

import numpy as np
from scipy import special

from bayesmev._core.errors import InputError
from bayesmev.margins.margin import survival_of
from bayesmev.margins.thresholds import automatic_count
from bayesmev.risk.boxes import Box
from bayesmev.risk.estimator import path_parts
from bayesmev.risk.events import All, Comparison, Joined, Points, Predicate
from bayesmev.risk.laws import Law
from bayesmev.risk.paths import LOG_FLOOR

# An event that rests on fewer residuals' worth than this, for each variable past the second, is
# beyond them. One that cannot be extrapolated is doubted below the second number. These and the
# prior of the power were chosen by simulation.
LEAST_RESIDUALS, LEAST_SUPPORT = 8.0, 2.0
POWERS, USUAL_POWER, POWER_SD = np.linspace(0.3, 1.6, 131), 0.9, 0.15
DEEPEST = 200.0


def _is_exceedance(event: Predicate, law: Law) -> bool:
    if isinstance(event, Joined):
        return all(_is_exceedance(part, law) for part in event.parts)
    return isinstance(event, Comparison) and Box.fits(event) and event.trend(law.signs) == 1


def residuals_behind(centre: Law, event: Predicate) -> float:
    """The effective number of a law's fixed paths that reach an event (Kish 1965)."""
    (parts,) = path_parts(centre, event, centre.n_paths(event) or 0, 0, False, -LOG_FLOOR)
    return float(parts.sum() ** 2 / np.sum(parts**2)) if parts.max() > 1e-150 else 0.0


def extrapolator_for(law: Law, event: Predicate) -> "Extrapolator | None":
    """None unless the event is beyond the residuals, under the likeliest of some similar draws."""
    width = len(event.names)
    if width < 2 or law.sample is None or not _is_exceedance(event, law):
        return None
    depths = _depths(law, event)
    best = np.argmin(depths.sum(axis=1), keepdims=True)
    centre, deciding = law.take(best), _folded(event, list(depths[best].T), False)
    if not 0 < deciding < DEEPEST or residuals_behind(centre, event) > LEAST_RESIDUALS * (
        width - 2
    ):
        return None
    # An event that the record itself holds is counted there.
    return Extrapolator(centre, event) if np.sum(_reach(centre, event) > 1) < 10 else None


def unsupported(centre: Law, event: Predicate) -> list[str]:
    """For a rising event with no ray of its own: a warning if few residuals reach it.

    If none does, although the margins allow it, it is refused.
    """
    width = len(event.names)
    if width < 3 or centre.sample is None or Box.fits(event) or event.trend(centre.signs) != 1:
        return []
    if centre.conditions is not None:
        centre = centre.at_rows(np.argmax(centre.conditions.weights, keepdims=True))
    if (behind := residuals_behind(centre, event)) > LEAST_SUPPORT * (width - 2):
        return []
    message = (
        f"{event!r} lies beyond nearly every residual that the conditional model has seen, so its "
        "chance would be far too low. Write it with 'and', 'or' or at_least over single "
        "variables, which can be extrapolated."
    )
    ends = {n: m.sign * m.ladder(np.array([1e-12])) for n, m in centre.margins.items()}
    if not behind and event.holds(Points(ends)).all():
        raise InputError(message)
    return [message] if behind else []


def _depths(law: Law, event: Predicate) -> np.ndarray:
    """Each comparison's level on the exponential scale, as (draw, comparison)."""
    chances = survival_of(np.column_stack(Box(event, law.margins, law.size).measures))
    return -np.log(np.maximum(chances, np.exp(-DEEPEST)))


def _folded(event: Predicate, leaves: list[np.ndarray], rising: bool) -> np.ndarray:
    """The value that decides the event, from one for each comparison, which are used up."""
    if not isinstance(event, Joined):
        return leaves.pop(0)
    each = np.sort([_folded(part, leaves, rising) for part in event.parts], axis=0)
    return each[-event.least if rising else event.least - 1]


def _reach(centre: Law, event: Predicate) -> np.ndarray:
    assert centre.sample is not None
    depths = np.maximum(_depths(centre, event)[0], 1e-3)
    pairs = zip(event.leaves(), depths, strict=True)
    return _folded(event, [centre.sample.exponential[leaf.names[0]] / e for leaf, e in pairs], True)


class Extrapolator:
    """Stands in for an ``Estimator``."""

    closed, exact, extrapolated, error = True, True, True, 0.0

    def __init__(self, centre: Law, event: Predicate) -> None:
        assert centre.sample is not None
        reach, storm_size = np.sort(_reach(centre, event))[::-1], centre.sample.storm_size
        count = automatic_count(len(reach), storm_size)
        self._depths, self._start = _depths(centre, event), max(reach[count], 1e-9)
        self._share, self._worth = count / len(reach), count / storm_size
        log_top = np.log(np.maximum(reach[:count] / self._start, 1 + 1e-9))
        self._mean_excess = np.expm1(POWERS[:, None] * log_top).mean(axis=1)
        loglik = self._worth * (np.log(POWERS / self._mean_excess) + POWERS * log_top.mean())
        self._cdf = np.cumsum(
            special.softmax(loglik - ((POWERS - USUAL_POWER) / POWER_SD) ** 2 / 2)
        )
        self.value = float(self.central(centre, event)[0])

    def central(self, law: Law, event: Predicate) -> np.ndarray:
        return self._chance(law, event, np.full((3, law.size), 0.5))

    def __call__(self, law: Law, event: Predicate, seed: int = 0) -> np.ndarray:
        return self._chance(law, event, law.turns * np.array([[1.0], [997], [99_991]]) % 1)

    def _chance(self, law: Law, event: Predicate, u: np.ndarray) -> np.ndarray:
        """``u`` picks each draw's power, rate and share from their posterior."""
        depths, at = _depths(law, event), np.searchsorted(self._cdf, u[0]).clip(0, len(POWERS) - 1)
        rate, share = special.gammaincinv(self._worth, np.clip(u[1:], 1e-6, 1 - 1e-6)) / self._worth
        factor = np.mean(np.minimum(depths, 3 * self._depths + 5), axis=1) / self._depths.mean()
        excess = np.maximum((factor / self._start) ** POWERS[at] - 1, 0) / self._mean_excess[at]
        # No joint event is likelier than the comparisons that it needs.
        deciding = _folded(event, list(depths.T), False)
        most = np.exp(-deciding) * (1 if isinstance(event, All) else depths.shape[1])
        found = np.minimum(self._share * share * np.exp(-rate * excess), most)
        return np.where(deciding < DEEPEST, np.maximum(found, 1e-300), 0.0)

    def error_of_mean(self, law: Law, event: Predicate, mean: float) -> float:
        return 0.0
