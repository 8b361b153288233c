"""Signs that a table breaks the assumptions of the limiting models."""

import numpy as np
from scipy import special

from bayesmev._core import advice
from bayesmev._core.errors import InputError
from bayesmev._core.tuning import CLEARLY_FADING
from bayesmev.margins.model import MarginModel
from bayesmev.records.record import Record

# Above this inflation the record holds under half the information that its length suggests.
STRONG_CLUSTERING = 2.0
LEAST_BLOCKS = 10


def hill_eta(joint_survival: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Ledford and Tawn's eta for each column of ``max(1 - F_1, 1 - F_2)``, and its error."""
    smallest = np.partition(joint_survival, count, axis=0)[: count + 1]
    eta = np.log(smallest[-1] / smallest[:-1]).mean(axis=0)
    return eta, eta / np.sqrt(count)


def eta_beside(
    column: np.ndarray, others: np.ndarray, storm_size: float = 1.0
) -> tuple[np.ndarray, np.ndarray]:
    """Eta of one column of ranks with each of some others, at a level that suits their length."""
    count = int(min(max((len(column) / storm_size) ** 0.65, 20) * storm_size, len(column) / 4))
    eta, error = hill_eta(np.maximum(column[:, None], others), count)
    return eta, error * np.sqrt(storm_size)


def rough_chi(ranks: np.ndarray) -> np.ndarray:
    """Pairwise chi above the 0.9 quantile, kept inside (0, 1), for starting values."""
    if not len(ranks):
        return np.full((ranks.shape[1],) * 2, 0.5)
    share = min(0.5, max(0.1, 15 / len(ranks)))
    high = (ranks < share).astype(float)
    return np.clip((high.T @ high / (share * len(ranks)) - share) / (1 - share), 0.05, 0.95)


def refuse_duplicates(record: Record) -> None:
    names, ranks = record.names, record.ranks
    seen: dict[bytes, str] = {}
    for name, column in zip(names, ranks.T, strict=True):
        twin = seen.setdefault(column.tobytes(), name)
        if twin != name and len(ranks) >= 10:
            raise InputError(
                f"Columns {twin!r} and {name!r} are identical, or one is an increasing function of "
                "the other, so there is no dependence to estimate. Drop one."
            )


def require_blocks(record: Record) -> None:
    for name, column in zip(record.names, record.values.T, strict=True):
        distinct = len(np.unique(column[~np.isnan(column)]))
        if distinct < LEAST_BLOCKS:
            raise InputError(
                f"Column {name!r} has {distinct} distinct block maxima, and at least "
                f"{LEAST_BLOCKS} are needed. Use shorter blocks, or bm.ThresholdExcesses."
            )


def fading_dependence(record: Record) -> list[str]:
    """A warning if some pair is clearly not extreme together in the limit."""
    names, ranks = record.names, record.ranks
    size, d = ranks.shape
    if size < 20:
        return []
    pairs, storm_size = [], record.mean_storm_size
    # One-sided at 2.5% over all pairs together.
    margin = -special.ndtri(0.05 / (d * (d - 1)))
    for i in range(d - 1):
        eta, error = eta_beside(ranks[:, i], ranks[:, i + 1 :], storm_size)
        flagged = np.flatnonzero(eta + margin * error < CLEARLY_FADING)
        pairs += [(eta[j], names[i], names[i + 1 + j]) for j in flagged]
    if not pairs:
        return []
    eta, first, second = min(pairs)
    more = f"; {len(pairs)} pairs look so in all" if len(pairs) > 1 else ""
    how = "negatively dependent" if eta < 0.42 else "asymptotically independent"
    return [
        f"{first!r} and {second!r} look {how} (eta {eta:.2f}, where this model assumes 1){more}. "
        f"The fit will overstate their joint risk. {advice.CONDITIONAL}"
    ]


def complete_dependence(record: Record) -> list[str]:
    """A warning if some pair's largest values come in exactly the same order."""
    names, ranks = record.names, record.ranks
    seen: dict[bytes, str] = {}
    for name, column in zip(names, ranks.T, strict=True):
        top = np.flatnonzero(column < 20.5 / (len(column) + 1))
        twin = seen.setdefault(top.tobytes() + column[top].tobytes(), name)
        if twin != name and len(np.unique(column[top])) >= 15:
            return [
                f"The largest values of {twin!r} and {name!r} are in identical order: complete "
                "dependence, which every family reaches only as a limit. Drop one of them."
            ]
    return []


def negative_dependence(record: Record) -> list[str]:
    """A warning if some pair of maxima falls as the other rises, which no max-stable law does."""
    names, ranks = record.names, record.ranks
    size, d = ranks.shape
    if size < 10 or not np.ptp(ranks, axis=0).all():
        return []
    spearman = np.corrcoef(ranks.T)
    i, j = np.unravel_index(spearman.argmin(), spearman.shape)
    # One-sided at 1% over all pairs together.
    if spearman[i, j] * np.sqrt(size - 1) > special.ndtri(0.02 / (d * (d - 1))):
        return []
    return [
        f"{names[i]!r} and {names[j]!r} are negatively dependent (rank correlation "
        f"{spearman[i, j]:.2f}), which no max-stable law allows. The fit will overstate their "
        f"joint risk. {advice.CONDITIONAL_FOR_MAXIMA}"
    ]


def selected(record: Record, margins: MarginModel) -> list[str]:
    """The columns of which nearly every row lies in the upper half of its given margin."""
    found = []
    for name, x in zip(record.names, record.values.T, strict=True) if margins.given else ():
        margin, seen = margins.each[name], x[~np.isnan(x)]
        upper = np.mean(margin.sign * seen > margin.level(np.array(np.log(2))))
        found += [name] * bool(len(seen) >= 20 and upper > 0.98)
    return found


def selection(names: list[str]) -> list[str]:
    return [
        f"Nearly every value of {name!r} is above the median of its given margin, so these rows "
        "were selected, and this model would misread them. Pass all the rows."
        for name in names[:1]
    ]


def sorted_rows(record: Record) -> list[str]:
    """A warning if rows with no time index are in the order of one column's values."""
    return [
        f"The rows are sorted by {record.sorted_by!r}, so their order says nothing of storms, and "
        "intervals are too narrow if there are any. Give the rows in time order."
    ] * (record.sorted_by is not None)


def below_storm_levels(record: Record, levels: np.ndarray) -> list[str]:
    """A warning if a tail reaches down to rows that declustering left as they were."""
    for name, sign, level in zip(record.names, record.signs, levels, strict=True):
        y, storm = sign * record.column(name), sign * record.storm_levels.get(name, np.nan)
        if np.count_nonzero((y > level) & (y <= storm)) > 0.1 * np.count_nonzero(y > storm):
            return [
                f"The threshold of {name!r}, {sign * level:g}, is less extreme than the "
                f"{sign * storm:g} at which it was declustered, so its tail mixes storms with "
                f"single rows. {advice.STORM_THRESHOLDS}"
            ]
    return []


def order_of_rows(record: Record, levels: np.ndarray) -> list[str]:
    """A warning if the rows were rearranged in a way that misleads about their storms."""
    return below_storm_levels(record, levels) if record.storm_levels else sorted_rows(record)


def unheeded_memory(inflation: float) -> list[str]:
    """The warning of a posterior that took stormy rows as independent."""
    return [
        f"Extreme rows come in clusters, so intervals are too narrow, by a factor of up to "
        f"{inflation**0.5:.1f}. {advice.ALLOW_FOR_MEMORY}"
    ] * (inflation > STRONG_CLUSTERING)
