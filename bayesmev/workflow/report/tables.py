"""The report's tables, as text."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayesmev._core.display import figure, supported
from bayesmev.fits.inference.ranked import Comparison
from bayesmev.records.covariates import has_calendar
from bayesmev.records.record import Record
from bayesmev.workflow.report.naming import Naming

Cells = dict[str, Any]
MOST_PARAMETERS = 80
VARIABLES = ["Variable", "Column", "Values", "From", "To", "Most extreme", "When"]
RANKS = {
    "weight": ("Weight", ".0%"),
    "elpd_diff": ("LOO behind best", ".1f"),
    "dse": ("± se", ".1f"),
    "elpd_loo": ("LOO", ",.0f"),
    "loglik": ("Log-likelihood", ",.0f"),
    "tic": ("TIC", ",.1f"),
    "bic": ("BIC", ",.1f"),
    "tail_p": ("Joint tail p", ".2f"),
}
HEALTH = {
    "r_hat": ("R-hat", ".3f"),
    "ess_bulk": ("Bulk ESS", ",.0f"),
    "divergences": ("Divergences", ".0f"),
    "pareto_k": ("Pareto k", ".2f"),
    "status": ("Status", ""),
}


def cells(table: pd.DataFrame, first: str, show: Callable[[str, Any, pd.Series], str]) -> Cells:
    def cell(key: str, value: Any, row: pd.Series) -> str:
        return value if isinstance(value, str) else "–" if pd.isna(value) else show(key, value, row)

    rows = [
        [str(label), *(cell(k, v, row) for k, v in row.items())] for label, row in table.iterrows()
    ]
    return {"headings": [first, *table.columns], "rows": rows}


def of_variables(record: Record, naming: Naming) -> Cells:
    rows = []
    for name in record.names:
        y = record.oriented(name)
        seen, worst = np.flatnonzero(~np.isnan(y)), int(np.nanargmax(y))
        first, last, when = (_date(record.index[row]) for row in (seen[0], seen[-1], worst))
        extreme = f"{record.column(name)[worst]:.5g}{naming.unit(name)}"
        rows.append([naming.names[name], name, f"{len(seen):,}", first, last, extreme, when])
    table = pd.DataFrame(rows, columns=VARIABLES)
    idle = ["Column"] * bool(table["Column"].equals(table["Variable"]))
    table = table.drop(columns=idle + ["From", "To", "When"] * (not has_calendar(record)))
    return {"headings": list(table), "rows": table.to_numpy().tolist()}


def _date(time: Any) -> str:
    return time.strftime("%Y-%m-%d") if hasattr(time, "strftime") else str(time)


def telling(summary: pd.DataFrame) -> pd.DataFrame:
    """Without the entries that say nothing: a variable's slope on itself, and absent effects."""
    if "lower" not in summary:
        return summary
    fixed = (summary["lower"] == summary["upper"]) & summary["lower"].isin([0, 1])
    return summary[~fixed & ~summary.index.str.contains(r"\bs\(.*\)\[\d+\]")]


def of_margins(table: pd.DataFrame) -> Cells:
    return cells(
        table,
        "Variable",
        lambda key, value, row: (
            figure(value, row["scale"]) if key == "loc" else figure(float(f"{value:.2g}"))
        ),
    )


def of_parameters(summary: pd.DataFrame) -> Cells:
    def show(key: str, value: float, row: pd.Series) -> str:
        reach = 2 * row.get("sd", row.get("stderr"))
        return (
            supported(value, value - reach, value + reach) if np.isfinite(reach) else figure(value)
        )

    return cells(summary.head(MOST_PARAMETERS), "Parameter", show)


def of_ranking(ranking: Comparison) -> list[Cells]:
    """In two parts, so that each fits the page."""

    def part(columns: dict[str, tuple[str, str]]) -> Cells:
        table = ranking.table[list(columns)].dropna(axis=1, how="all")
        found = cells(table, "Family", lambda key, value, _: format(value, columns[key][1]))
        return found | {"headings": ["Family", *(columns[key][0] for key in table)]}

    return [part(RANKS), part(HEALTH)]


def of_backtest(table: pd.DataFrame, naming: Naming) -> Cells:
    groups = table.groupby(["variables", "years"], sort=False)
    totals = groups.agg(Expected=("expected", "sum"), Seen=("seen", "sum"))
    totals["Stretches inside their interval"] = groups["inside"].agg(
        lambda inside: f"{inside.sum()} of {len(inside)}"
    )
    totals.index = [f"{naming.event(names)}, {years:g}-year" for names, years in totals.index]
    return cells(totals, "Event", lambda key, value, _: f"{value:.0f}")
