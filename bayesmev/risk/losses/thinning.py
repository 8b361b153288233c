"""A few weighted storms that stand for a whole event set."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

# The centres are placed among so many storms, by so many rounds of Lloyd's (1982) method.
PLACED_AMONG, ROUNDS = 30_000, 12
# Storms are taken in proportion to their rarity to this power, so that rare ones get their share.
LEANING = 0.85


def thinned(
    table: pd.DataFrame, signs: Mapping[str, int], count: int, rng: np.random.Generator
) -> pd.DataFrame:
    """Each is the storm nearest to the mean of a cell of like storms, and has that cell's rate."""
    worst = (table[list(signs)] * pd.Series(signs)).groupby(table["storm"]).max()
    if len(worst) <= count:
        return table
    place = worst.rank(ascending=False).to_numpy().min(axis=1)
    spread = (worst.quantile(0.99) - worst.median()).where(lambda x: x > 0, 1.0)
    x = ((worst - worst.median()) / spread).to_numpy()
    # Far out, storms are alike if their ratios are.
    alike, chances = np.arcsinh(x), (place + len(x) / 5000) ** -LEANING
    chances /= chances.sum()
    centres = alike[rng.choice(len(x), count, replace=False, p=chances)]
    some = alike[rng.choice(len(x), PLACED_AMONG, p=chances)]
    for _ in range(ROUNDS):
        means = pd.DataFrame(some).groupby(KDTree(centres).query(some)[1]).mean()
        centres[means.index] = means
    cell = KDTree(centres).query(alike)[1]
    apart = np.sum((x - pd.DataFrame(x).groupby(cell).transform("mean").to_numpy()) ** 2, axis=1)
    nearest = pd.Series(apart, worst.index).groupby(cell).idxmin()
    sizes = pd.Series(np.bincount(cell)[nearest.index], nearest.to_numpy())
    kept = table[table["storm"].isin(sizes.index)].reset_index(drop=True)
    return kept.assign(rate=kept["rate"] * kept["storm"].map(sizes)).drop(columns=["draw", "year"])
