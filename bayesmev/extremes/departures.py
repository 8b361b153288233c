"""Signs that a record departs from its fitted margins."""

import numpy as np
from scipy import special

from bayesmev._core import advice
from bayesmev.margins import gpd
from bayesmev.margins.gpd_fit import draw_tail
from bayesmev.margins.margin import ParetoMargin
from bayesmev.margins.model import MarginModel
from bayesmev.records.record import Record

# So many of the largest storms are checked, each at this predictive chance.
LARGEST, OUTSIDE = 3, 0.01


def departures(margins: MarginModel) -> list[str]:
    record = margins.source
    if record is None or margins.given:
        return []
    return [
        text
        for name, margin in margins.each.items()
        if isinstance(margin, ParetoMargin) and not any(repr(name) in t for t in record.warnings)
        for text in outlying_peaks(record, name, margin)
    ]


def outlying_peaks(record: Record, name: str, tail: ParetoMargin) -> list[str]:
    """A warning if the largest storms lie beyond the fitted tail's predictive band."""
    y, storms = record.oriented(name), record.storms
    peaks = np.sort(y[storms.peaks(y, tail.threshold, storms.gaps[name])])[::-1] - tail.threshold
    largest = peaks[:LARGEST, None]

    def chances(scale: np.ndarray, shape: np.ndarray) -> np.ndarray:
        # As if each exceedance were a storm, which can only make a large one likelier.
        beyond = np.exp(-gpd.reduced(largest, scale, shape))
        return special.bdtrc(np.arange(len(largest))[:, None], tail.n_above, beyond).mean(axis=1)

    # Doubt about the tail only makes them likelier, so the estimate alone clears most records.
    if chances(tail.scale, tail.shape).min() > OUTSIDE:
        return []
    outside = np.flatnonzero(
        chances(*draw_tail(tail.excess, 500, np.random.default_rng(0))) < OUTSIDE
    )
    if not len(outside):
        return []
    values = ", ".join(f"{tail.sign * (tail.threshold + x):.4g}" for x in peaks[: outside[-1] + 1])
    return [
        f"The most extreme values of {name!r} ({values}) lie outside the band of its fitted tail, "
        "which understates them. They may come from another kind of storm. "
        f"{advice.FEWER_EXCEEDANCES}"
    ]
