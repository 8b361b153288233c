"""Whether an ensemble's members can be records of one climate."""

import numpy as np
import pandas as pd
from scipy import special

from bayesmev._core.tuning import MEMBER_ALARM
from bayesmev.fits.inference.assessed import Finding
from bayesmev.records.record import Record
from bayesmev.risk.context import Doubt

UNLIKE = (
    "The extremes of {name!r} differ between the members, so they are not records of one climate, "
    "and the answers are for a mixture of theirs. Pool only the runs of one model and scenario."
)
IN_STEP = (
    "The members' extremes of {name!r} rise and fall together from year to year, so they hold less "
    "evidence than their number suggests, and intervals are too narrow. Leave out copies; if the "
    "runs share a forcing such as El Niño, name it in formula=."
)


def alike(maxima: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The p-value of Kruskal and Wallis (1952) that groups have one law, along the last axis."""
    sizes, size = np.bincount(groups), len(groups)
    if not 1 < (count := np.count_nonzero(sizes)) <= size / 2:
        return np.ones(maxima.shape[:-1])
    ranks = pd.DataFrame(maxima.T).rank().to_numpy().T.reshape(maxima.shape) - (size + 1) / 2
    starts = (np.cumsum(sizes) - sizes)[sizes > 0]
    sums = np.add.reduceat(ranks[..., np.argsort(groups, kind="stable")], starts, axis=-1)
    between = np.sum(sums**2 / sizes[sizes > 0], axis=-1)
    return special.chdtrc(count - 1, (size - 1) * between / np.sum(ranks**2 + 1e-300, axis=-1))


def misfits(maxima: np.ndarray, members: np.ndarray, years: np.ndarray) -> dict[str, np.ndarray]:
    """By warning, whether yearly maxima at average conditions call for it."""
    groups = {UNLIKE: members, IN_STEP: (years - years.min()).astype(int)}
    return {text: alike(maxima, each) < MEMBER_ALARM for text, each in groups.items()}


def of_members(record: Record) -> tuple[list[Finding], list[Doubt]]:
    """``record`` is at its average conditions."""
    if record.members is None:
        return [], []
    years = np.floor(record.covariates.get("trend", np.zeros(len(record))))
    numbers, doubts = record.member_numbers, []
    starts = np.flatnonzero(np.diff(years, prepend=np.nan).astype(bool) | (record.row_numbers == 0))
    for name in record.names:
        y = record.oriented(name)
        counts = np.add.reduceat(~np.isnan(y), starts)
        rows = counts > 0.8 * np.median(counts[counts > 0])
        maxima, at = np.fmax.reduceat(y, starts)[rows], starts[rows]
        found = misfits(maxima, numbers[at], years[at])
        doubts += [Doubt((name,), text.format(name=name)) for text in found if found[text]]
    said = "They may not be" if doubts else "Nothing says that they are not"
    found_text = f"{numbers[-1] + 1:,}. {said} independent records of one climate."
    done = "They are pooled, no storm spans two, and no tide is sought."
    return [Finding("members", found_text, done + " See the warnings." * bool(doubts))], doubts
