"""Sharing a law's fixed paths out among its draws, so that no draw need follow them all.

Each draw takes its own systematic sample, with chances in proportion to what each path adds to the
event (Madow 1949). The sum is unbiased, and its errors are independent between draws.
"""

from dataclasses import dataclass

import numpy as np

# The sampling noise allowed, over the posterior's own spread. It widens an interval by 2%.
NOISE = 0.2
SIZES = (16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 1024, 2048)


@dataclass(frozen=True)
class Shares:
    """Paths in order of importance, each one's chance of being taken, and how many a draw takes."""

    order: np.ndarray
    chance: np.ndarray
    size: int

    def taken(self, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The paths for draws with these offsets in (0, 1), and their chances."""
        at = np.searchsorted(np.cumsum(self.chance), offsets[:, None] + np.arange(self.size))
        at = np.minimum(at, len(self.order) - 1)
        return self.order[at], self.chance[at]


def share_out(pilot: np.ndarray) -> Shares | None:
    """The smallest sample that is quiet enough, from each path's part in a few draws' sums.

    It is designed on half of those draws and tried on the others. None means that all are needed.
    """
    totals = pilot.sum(axis=1)
    parts = pilot[totals > 0] / totals[totals > 0, None]
    if len(parts) < 4:
        return None
    allowed = NOISE * min(np.log(totals[totals > 0]).std(ddof=1), 1.0)
    for size in (size for size in SIZES if size < pilot.shape[1] / 2):
        paths, chances = _design(parts[::2], size).taken((np.arange(16) + 0.5) / 16)
        if np.sqrt(np.mean(((parts[1::2, paths] / chances).sum(axis=-1) - 1) ** 2)) < allowed:
            return _design(parts, size)
    return None


def _design(parts: np.ndarray, size: int) -> Shares:
    importance = np.sqrt(np.mean(parts**2, axis=0))
    order = np.argsort(-importance, kind="stable")
    # Some chance goes to the paths that mattered little in these draws, and some to all.
    mixture = ((0.75, importance[order]), (0.2, np.sqrt(importance[order])), (0.05, 0 * order + 1))
    weight = np.sum([share * part / part.sum() for share, part in mixture], axis=0)
    # The first few may be certain; the rest then share what is left.
    left = (size - np.arange(size)) / np.cumsum(weight[::-1])[::-1][:size]
    certain = int(np.argmax(np.append(weight[: size - 1] * left[:-1] < 1, True)))
    return Shares(order, np.minimum(weight * left[certain], 1.0), size)
