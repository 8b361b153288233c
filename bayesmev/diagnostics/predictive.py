"""Does a fit reproduce the joint exceedances in its own data?"""

from itertools import combinations

import numpy as np
import pandas as pd

from bayesmev._core import checks
from bayesmev._core.checks import Seed
from bayesmev._core.errors import InputError, muted
from bayesmev.fits.base import Fit, fitted_of
from bayesmev.risk.events.expressions import Column
from bayesmev.risk.events.predicates import All, Comparison

MOST_PAIRS = 45


def predictive_check(
    fit: Fit, quantile: float | None = None, *, random_seed: Seed = 0
) -> pd.DataFrame:
    """Joint exceedance counts and chi in the data, beside their predictive ranges under the fit.

    For each pair, and for all variables together, ``count`` is the rows in which all pass their
    quantile, and ``chi`` is that count over the mean count of one variable. Replicates take the
    single counts as observed, so the check is of the dependence (Gelman, Meng and Stern 1996).

    Parameters
    ----------
    fit : Fit
        Of more than ten variables, only the first 45 pairs are checked.
    quantile : float, optional
        By default one that leaves about ``sqrt(n)`` exceedances, beyond every threshold.
    random_seed : int or Generator, optional

    Returns
    -------
    DataFrame
        Indexed by the variables: ``count`` and ``chi``, each with ``_expected``, ``_lower`` and
        ``_upper``, and a two-sided ``p_value``.

    Examples
    --------
    >>> sea = bm.ThresholdExcesses(bm.datasets.load("wavesurge"), quantile=0.95)
    >>> bm.diagnostics.predictive_check(bm.fit_mle(sea, "logistic"), 0.96)["count"].tolist()
    [38]
    """
    predictive, rng = fitted_of(fit).predictive, checks.generator(random_seed)
    table, law = predictive.context.current_record, predictive.models[0].centre
    if table is None:
        raise InputError("This fit holds no rows in the data's units to check against.")
    names = predictive.context.names
    y = {name: law.signs[name] * table.column(name) for name in names}
    if quantile is None:
        size = max(int(table.complete.sum()), 25)
        beyond = [np.mean(y[name][~np.isnan(y[name])] > law.tail_start(name)) for name in names]
        quantile = 1 - min(1 / np.sqrt(size), 0.9 * min(beyond))
    levels = {
        name: np.nanquantile(y[name], checks.fraction(quantile, "quantile")) for name in names
    }
    groups: list[tuple[str, ...]] = [
        pair for pair in combinations(names, 2) if set(pair) & set(law.leaders)
    ]
    rows = {}
    for group in groups[:MOST_PAIRS] + [names] * (len(names) > 2):
        parts = [Comparison(Column(n), law.signs[n] * levels[n], law.signs[n] > 0) for n in group]
        seen = ~np.isnan(sum(y[name] for name in group))
        above = np.array([y[name][seen] > levels[name] for name in group])
        singles, count = max(round(above.sum(axis=1).mean()), 1), int(above.all(axis=0).sum())
        with muted():
            joint = predictive.chance(All(parts), None)[0].draws()
            alone = np.mean([predictive.chance(part, None)[0].draws() for part in parts], axis=0)
        replicates = rng.binomial(singles, np.clip(joint / np.maximum(alone, 1e-300), 0, 1))
        lower, upper = np.quantile(replicates, [0.025, 0.975])
        counts = {
            "count": count,
            "count_expected": replicates.mean(),
            "count_lower": lower,
            "count_upper": upper,
        }
        p_value = min(1.0, 2 * min(np.mean(replicates <= count), np.mean(replicates >= count)))
        shares = {key.replace("count", "chi"): value / singles for key, value in counts.items()}
        rows[", ".join(group)] = {**counts, **shares, "p_value": p_value}
    if not rows:
        raise InputError("The check needs at least two variables.")
    result = pd.DataFrame.from_dict(rows, orient="index").rename_axis("variables")
    result.attrs["quantile"] = quantile
    return result
