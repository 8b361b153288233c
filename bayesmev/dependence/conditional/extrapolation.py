"""Joint exceedances that lie beyond a model's residuals, by the tail along their own ray.

On exponential margins, each row has a largest factor ``T`` by which the event's levels could be
scaled and still hold it, and the event is ``T > 1``. The tail of ``T`` is nearly exponential,
whether dependence lasts or fades (Ledford and Tawn 1997; Wadsworth and Tawn 2013). ``ray_tail``
fits it, with the bend that short records show.
"""

from functools import partial

import numpy as np

from bayesmev._core.errors import InputError
from bayesmev._core.tuning import LEAST_RESIDUALS, LEAST_SUPPORT
from bayesmev.dependence.conditional.extremes import ConditionalExtremes
from bayesmev.dependence.conditional.ray_tail import Hazard, RayTail
from bayesmev.margins.margin import survival_of
from bayesmev.risk.events.boxes import Box
from bayesmev.risk.events.predicates import All, Comparison, Joined, Points, Predicate
from bayesmev.risk.laws import Law
from bayesmev.risk.path_estimator import path_parts
from bayesmev.risk.paths import LOG_FLOOR

DEEPEST, DEEPEST_IN_COPULA = 200.0, 25.0


def _is_exceedance(event: Predicate, law: Law) -> bool:
    if isinstance(event, Joined):
        return all(_is_exceedance(part, law) for part in event.parts)
    return isinstance(event, Comparison) and Box.fits(event) and event.trend(law.signs) == 1


def residuals_behind(centre: Law, event: Predicate) -> float:
    """The effective number of a law's fixed paths that reach an event (Kish 1965)."""
    (parts,) = path_parts(centre, event, centre.n_paths(event) or 0, 0, False, -LOG_FLOOR)
    return float(parts.sum() ** 2 / np.sum(parts**2)) if parts.max() > 1e-150 else 0.0


def extrapolator_for(
    sample: ConditionalExtremes, law: Law, event: Predicate
) -> "Extrapolator | None":
    """None unless the event is beyond the residuals, under the likeliest of some similar draws."""
    width = len(event.names)
    if width < 2 or not _is_exceedance(event, law):
        return None
    depths = _depths(law, event)
    best = np.argmin(depths.sum(axis=1), keepdims=True)
    centre, deciding = law.take(best), _folded(event, list(depths[best].T), False)
    if not 0 < deciding < DEEPEST or residuals_behind(centre, event) > LEAST_RESIDUALS * (
        width - 2
    ):
        return None
    # An event that the record itself holds is counted there.
    return (
        Extrapolator(sample, centre, event)
        if np.sum(_reach(sample, centre, event) > 1) < 10
        else None
    )


def unsupported(centre: Law, event: Predicate) -> list[str]:
    """For a rising event with no ray of its own: a warning if few residuals reach it.

    If none does, although the margins allow it, it is refused.
    """
    width = len(event.names)
    if width < 3 or Box.fits(event) or event.trend(centre.signs) != 1:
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


def thinly_reached(centre: Law, event: Predicate) -> list[str]:
    """Under a formula, a warning for an event that would otherwise have been extrapolated."""
    if (width := len(event.names)) < 3 or not _is_exceedance(event, centre):
        return []
    laws = centre.in_rows()
    if max(residuals_behind(laws[k][1], event) for k in (0, -1)) > LEAST_RESIDUALS * (width - 2):
        return []
    return [
        f"Few residuals reach {event!r}, and a fit with dependence= does not extrapolate beyond "
        "them, so its chance may be far too low. Use bm.assess, or leave out dependence=."
    ]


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


def _reach(sample: ConditionalExtremes, centre: Law, event: Predicate) -> np.ndarray:
    depths = np.maximum(_depths(centre, event)[0], 1e-3)
    pairs = zip(event.leaves(), depths, strict=True)
    return _folded(event, [sample.exponential[leaf.names[0]] / e for leaf, e in pairs], True)


def _copula_hazard(
    sample: ConditionalExtremes, centre: Law, event: Predicate, reach: np.ndarray
) -> Hazard | None:
    """The reach's hazard under the record's Student copula, for an "and" of single levels."""
    names, depths = [leaf.names[0] for leaf in event.leaves()], _depths(centre, event)[0]
    if not isinstance(event, All) or len(event.parts) != len(names) or len(set(names)) < len(names):
        return None
    depths = np.maximum(depths, 1e-3)
    grid = np.geomspace(np.quantile(reach, 0.4) + 1e-9, DEEPEST_IN_COPULA / depths.max(), 20)
    hazard = -np.log(sample.copula.all_above(names, grid[:, None] * depths))
    return Hazard(grid, np.maximum.accumulate(hazard))


class Extrapolator:
    """Stands in for a ``PathEstimator``."""

    closed, exact, extrapolated, error = True, True, True, 0.0

    def __init__(self, sample: ConditionalExtremes, centre: Law, event: Predicate) -> None:
        self._depths, reach = _depths(centre, event), _reach(sample, centre, event)
        of_copula = partial(_copula_hazard, sample, centre, event, reach)
        self._tail = RayTail(reach, sample.storm_size, of_copula)
        self.value = float(self.central(centre, event)[0])

    def central(self, law: Law, event: Predicate) -> np.ndarray:
        return self._chance(law, event, np.full((3, law.size), 0.5))

    def __call__(self, law: Law, event: Predicate, seed: int = 0) -> np.ndarray:
        return self._chance(law, event, law.turns * np.array([[1.0], [997], [99_991]]) % 1)

    def _chance(self, law: Law, event: Predicate, u: np.ndarray) -> np.ndarray:
        depths = _depths(law, event)
        factor = np.mean(np.minimum(depths, 3 * self._depths + 5), axis=1) / self._depths.mean()
        # No joint event is likelier than the comparisons that it needs.
        deciding = _folded(event, list(depths.T), False)
        most = np.exp(-deciding) * (1 if isinstance(event, All) else depths.shape[1])
        found = np.minimum(self._tail.chance(factor, u), most)
        return np.where(deciding < DEEPEST, np.maximum(found, 1e-300), 0.0)

    def error_of_mean(self, law: Law, event: Predicate, mean: float) -> float:
        return 0.0
