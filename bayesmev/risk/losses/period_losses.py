"""An event set's losses in the layout of Oasis's Open Results Data."""

import numpy as np
import pandas as pd

from bayesmev._core import checks
from bayesmev._core.errors import InputError, announce
from bayesmev._core.types import FilePath
from bayesmev._core.writing import write_csv
from bayesmev.risk.losses.functions import Damage, evaluated, read_loss
from bayesmev.risk.losses.weighted import Results
from bayesmev.risk.losses.yearly import COSTS

# A year with no leap day.
PLAIN_YEAR = pd.Timestamp("2001")


def period_loss_table(
    events: pd.DataFrame,
    loss: Damage | None = None,
    path: FilePath | None = None,
    *,
    cost: str = "worst",
) -> pd.DataFrame:
    """The sample period loss table (SPLT) of Oasis's Open Results Data, from an event set.

    It has a row for each storm with a loss. A period is one simulated year, and there is one
    summary and one sample. A storm whose season is not modelled is dated 1 January. The exposure is
    not known here, so ``ImpactedExposure`` is zero.

    Parameters
    ----------
    events : DataFrame
        From :meth:`Fit.event_set`, and not thinned.
    loss : str or callable, optional
        As for :meth:`Fit.annual_loss`. By default it is the table's column ``loss``.
    path : str or Path, optional
        A CSV file to write.
    cost : {"worst", "sum"}

    Examples
    --------
    >>> fit = bm.fit_mle(bm.BlockMaxima(bm.datasets.load("port_pirie")))
    >>> events = fit.event_set(100, random_seed=1)
    >>> list(bm.period_loss_table(events, "max(sea_level - 4.2, 0)").columns[:3])
    ['Period', 'PeriodWeight', 'EventId']
    """
    if not isinstance(events, pd.DataFrame) or "year" not in events:
        raise InputError("events must be a table from event_set, with its years, so not thinned.")
    notes = []
    if loss is not None:
        names = tuple(events.select_dtypes("number"))
        rows = {name: events[name].to_numpy() for name in names}
        notes = _left_out(loss, rows, events.attrs.get("kept_beyond", {}))
        events = events.assign(loss=evaluated(read_loss(loss, names), rows))
    how = "max" if checks.one_of(cost, COSTS, "cost") == "worst" else "sum"
    by_storm = Results.of(events).table.groupby("storm")
    storms = by_storm.first().assign(loss=by_storm["loss"].agg(how)).query("loss > 0")
    season = storms.get("season", 0 * storms["loss"]).fillna(0).to_numpy() % 1
    dates = PLAIN_YEAR + pd.to_timedelta(np.floor(season * 365), "D")
    table = pd.DataFrame({
        "Period": storms["year"], "PeriodWeight": storms["rate"], "EventId": storms.index,
        "Year": storms["year"], "Month": dates.month, "Day": dates.day, "Hour": 0, "Minute": 0,
        "SummaryId": 1, "SampleId": 1, "Loss": storms["loss"], "ImpactedExposure": 0.0,
    }).reset_index(drop=True)  # fmt: skip
    table.attrs["warnings"] = announce(notes)
    if path is not None:
        write_csv(table, path)
    return table


def _left_out(loss: Damage, rows: dict[str, np.ndarray], thresholds: dict[str, float]) -> list[str]:
    if not thresholds or not len(rows["year"]):
        return []
    corner = {name: np.array([thresholds.get(name, x[0])]) for name, x in rows.items()}
    return [
        "The loss starts below the fit's thresholds, and the event set lacks those rows, so these "
        "losses are too low. Make the set with given= the event that the loss is above zero."
    ] * bool(evaluated(read_loss(loss, tuple(rows)), corner)[0] > 0)
