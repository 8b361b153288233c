"""The data sets that ship with the package. ``data/README.md`` gives sources and licences."""

from pathlib import Path

import pandas as pd

from bayesmev._core import checks

__all__ = ["load", "names"]

_AIR = {"O3": "ppb", "NO2": "ppb", "NO": "ppb", "SO2": "ppb", "PM10": "µg/m³"}
_UNITS = {
    "leeds_winter": _AIR,
    "leeds_summer": _AIR,
    "wavesurge": {"wave": "m", "surge": "m"},
    "eu_stocks": {},
    "nyc_wind": {"EWR": "mph", "JFK": "mph", "LGA": "mph"},
    "port_pirie": {"sea_level": "m"},
}


def names() -> list[str]:
    """The names that :func:`load` accepts.

    Examples
    --------
    >>> bm.datasets.names()
    ['leeds_winter', 'leeds_summer', 'wavesurge', 'eu_stocks', 'nyc_wind', 'port_pirie']
    """
    return list(_UNITS)


def load(name: str) -> pd.DataFrame:
    """A shipped data set, with its units in ``attrs["units"]``.

    Parameters
    ----------
    name : str
        ``"leeds_winter"`` or ``"leeds_summer"`` (air pollution; Heffernan and Tawn 2004),
        ``"wavesurge"`` (Newlyn; Coles 2001), ``"eu_stocks"`` (Erste Bank AG), ``"nyc_wind"``
        (ASOS, through the Iowa Environmental Mesonet) or ``"port_pirie"`` (annual maximum sea
        levels; Coles 2001).

    Examples
    --------
    >>> bm.datasets.load("wavesurge").shape
    (2894, 2)
    """
    checks.one_of(name, _UNITS, "data set")
    package = Path(__file__).parent
    # A wheel carries the folder inside the package; a checkout keeps it beside.
    folder = package / "_data" if (package / "_data").is_dir() else package.parent / "data"
    frame = pd.read_csv(folder / f"{name}.csv")
    if "time" in frame:
        frame = frame.set_index(pd.DatetimeIndex(frame.pop("time")))
    if "year" in frame:
        frame = frame.set_index("year")
    frame.attrs["units"] = dict(_UNITS[name])
    return frame
