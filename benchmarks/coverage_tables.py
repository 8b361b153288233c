"""The coverage study's runs, as the tables in the docs."""

from benchmarks.harness import ROOT, publish

QUESTIONS = ("and", "sum", "level")


def assumptions_hold(runs):
    """Of these methods, only the conditional model lets dependence fade."""
    return (runs["law"] != "Gaussian") | (runs["method"] == "conditional")


def headline(runs):
    table = []
    for (method, n), own in runs[assumptions_hold(runs)].groupby(["method", "rows"], sort=False):
        cells = own.groupby(["law", "question"])["covered"].mean()
        table.append(
            {
                "method": method,
                "rows": f"{n:,}",
                "mean coverage": f"{cells.mean():.0%}",
                "range over cells": f"{cells.min():.1%} to {cells.max():.1%}",
                "below 90%": f"{(cells < 0.9).sum()} of {len(cells)}",
                "above 98%": f"{(cells > 0.98).sum()}",
                "interval too low": f"{own['too_low'].mean():.0%}",
            }
        )
    return table


def broken(runs):
    """Where an assumption fails: the coverage, and how often the right warning came."""
    runs = runs[~assumptions_hold(runs)]
    warned = runs["fading"].eq(True)
    runs = runs.assign(warned=warned, silent=~warned & ~runs["covered"])
    return [
        {
            "law": law,
            "method": method,
            "rows": f"{n:,}",
            "coverage": f"{own['covered'].mean():.0%}",
            "warned": f"{own['warned'].mean():.0%}",
            "missed with no warning": f"{own['silent'].mean():.0%}",
        }
        for (law, method, n), own in runs.groupby(["law", "method", "rows"])
    ]


def cells(runs):
    """One row for each cell and question: its coverage, median ratio and median width."""
    each = runs.assign(width=runs["upper"] - runs["lower"], warned=runs["fading"].eq(True))
    each = each.groupby(["method", "law", "rows", "question"], sort=False)
    found = each.agg(
        coverage=("covered", "mean"),
        ratio=("ratio", "median"),
        width=("width", "median"),
        warned_of_fading=("warned", "mean"),
    )
    return found.round({"coverage": 3, "ratio": 2, "width": 2, "warned_of_fading": 2}).reset_index()


def publish_all(runs):
    order = {method: place for place, method in enumerate(runs["method"].unique())}
    runs = runs.sort_values("method", key=lambda column: column.map(order), kind="stable")
    for name, table in {"coverage": headline, "broken": broken}.items():
        publish(name, table(runs))
    cells(runs).to_csv(ROOT / "benchmarks" / "coverage_cells.csv", index=False)
    print(
        f"\nRefused, or a level that does not exist: {runs['ratio'].isna().sum()} of {len(runs):,} "
        "answers"
    )
