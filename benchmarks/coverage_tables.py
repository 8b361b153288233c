"""The coverage study's runs, as the tables in the docs."""

from benchmarks.harness import publish

QUESTIONS = ("and", "sum", "level")


def assumptions_hold(runs):
    """Only the conditional model lets dependence fade, and only the cluster model takes storms."""
    fading, storms = runs["law"] == "Gaussian", runs["law"] == "M4"
    return (~fading | (runs["method"] == "conditional")) & (
        ~storms | (runs["method"] == "clusters")
    )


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
    warned = runs["fading"].where(runs["law"] == "Gaussian", runs["clustered"]).eq(True)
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
    """One row for each cell; each question shows coverage, median ratio and median width."""

    def question(own):
        width = (own["upper"] - own["lower"]).median()
        return f"**{own['covered'].mean():.1%}** {own['ratio'].median():.2f} {width:.2f}"

    table = []
    for (method, law, n), cell in runs.groupby(["method", "law", "rows"], sort=False):
        answers = {name: question(own) for name, own in cell.groupby("question", sort=False)}
        warned = {key: f"{cell[key].eq(True).mean():.0%}" for key in ("fading", "clustered")}
        table.append({"method": method, "law": law, "rows": f"{n:,}", **answers, **warned})
    return table


def publish_all(runs):
    order = {method: place for place, method in enumerate(runs["method"].unique())}
    runs = runs.sort_values("method", key=lambda column: column.map(order), kind="stable")
    for name, table in {"coverage": headline, "broken": broken, "cells": cells}.items():
        publish(name, table(runs))
    print(
        f"\nRefused, or a level that does not exist: {runs['ratio'].isna().sum()} of {len(runs):,} "
        "answers"
    )
