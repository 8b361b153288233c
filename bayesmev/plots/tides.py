"""A gauge's levels, taken apart into tide and surge."""

import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes

from bayesmev._core import checks
from bayesmev._core.errors import InputError
from bayesmev.plots.style import BLUE, VERMILION, axes, dots, finish


def tide(
    table: pd.DataFrame, around: object = None, days: float = 30, *, ax: Axes | None = None
) -> Axes:
    """The table from :func:`bayesmev.skew_surge`: each high water's tide, surge and level.

    Parameters
    ----------
    table : DataFrame
    around : str or Timestamp, optional
        The middle of the stretch that is shown; by default the time of the highest level.
    days : float
        Its length.

    Examples
    --------
    >>> times = pd.date_range("2020", periods=60, freq="12h")
    >>> table = pd.DataFrame({"tide": 2 + np.sin(np.arange(60) / 4.7), "surge": 0.1}, times)
    >>> bm.plots.tide(table.assign(level=table.sum(axis=1))).get_ylabel()
    'Level'
    """
    dated = isinstance(getattr(table, "index", None), pd.DatetimeIndex)
    if not (isinstance(table, pd.DataFrame) and dated and {"level", "tide"} <= set(table)):
        raise InputError("This plot needs the table from bm.skew_surge.")
    half = pd.Timedelta(days=checks.number(days, "days", 0, 1e5) / 2)
    try:
        middle = table["level"].idxmax() if around is None else pd.Timestamp(around)
        middle = middle if middle.tz else middle.tz_localize(table.index.tz)
        near = abs(table.index - middle) <= half
    except (TypeError, ValueError) as error:
        raise InputError(f"around must be a time on the record's clock: {error}.") from None
    if not near.any():
        raise InputError(f"The table has no high water within {days / 2:g} days of {middle}.")
    shown, ax = table[near], axes(ax)
    times = dates.date2num(shown.index)
    ax.plot(times, shown["tide"], color=BLUE, label="predicted high water")
    ax.vlines(times, shown["tide"], shown["level"], color=VERMILION, label="skew surge")
    dots(ax, times, shown["level"], "highest level")
    ax.xaxis.set_major_locator(locator := dates.AutoDateLocator(maxticks=7))
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    unit = table.attrs.get("units", {}).get("level")
    return finish(ax, "Tide, surge and level", "", f"Level ({unit})" if unit else "Level")
