"""Finding independent groups of variables."""

from bayesmev._core import checks
from bayesmev._core.types import Data, Lower, PerYear
from bayesmev.records.covariates import time_terms
from bayesmev.records.frames import as_record
from bayesmev.records.independence import find_groups


def independent_groups(
    data: Data, *, false_alarm: float = 0.01, per_year: PerYear = None, lower: Lower = None
) -> list[tuple[str, ...]]:
    """Split the columns into groups that show no dependence on each other.

    Each pair is tested in its bulk and in its joint tail, with the variance that its memory gives
    (Bartlett 1935). Where the rows have times, a shared season or trend does not count as
    dependence, so a model of the groups needs those in its formula, as :func:`assess` has.

    Parameters
    ----------
    data : DataFrame, xarray object, dict or array
    false_alarm : float
        The most that the chance can be of joining any two groups that are independent.
    per_year : float, optional
        Observations a year, which gives rows with no time index their seasons.
    lower : list of str, optional
        The columns whose low values are the extreme ones.

    Returns
    -------
    list of tuples of column names

    Examples
    --------
    >>> x = np.random.default_rng(1).normal(size=(2000, 3))
    >>> bm.independent_groups({"a": x[:, 0], "b": x[:, 1], "c": x[:, 0] + x[:, 2]})
    [('a', 'c'), ('b',)]
    """
    record = as_record(data, per_year, lower, least_columns=1)
    return find_groups(record, time_terms(record), checks.fraction(false_alarm, "false_alarm"))
