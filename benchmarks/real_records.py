"""Backtests and timings on real records, which are kept outside the project."""

import pandas as pd

import bayesmev as bm
from benchmarks.harness import BASE, OUTSIDE_DATA, ROOT, at_commit, in_new_process, peer, publish

RECORDS = {
    "buoy_1996_2005": ["Hs", "Tz"],
    "danube_daily": None,
    "fort_collins": ["MxT", "Prec"],
    "miami_s22": None,
}
BUOY = str(OUTSIDE_DATA / "buoy_1996_2005.csv.gz")


def read(name):
    return bm.read_table(OUTSIDE_DATA / f"{name}.csv.gz")


def backtests():
    table = []
    for name, columns in RECORDS.items():
        found = bm.backtest(read(name), columns=columns, draws=100, random_seed=1)
        joint = found["variables"].str.contains(" and ").map({False: "single", True: "joint"})
        for kind, own in found.groupby(joint, sort=False):
            missed = own[~own["inside"]]
            table.append({
                "record": name,
                "events": kind,
                "expected": f"{own['expected'].sum():.0f}",
                "seen": own["seen"].sum(),
                "inside": f"{own['inside'].sum()} of {len(own)}",
                "misses: seen (interval)": "; ".join(
                    f"{m.variables}, {m.years:g} y, {m.fold}: {m.seen} ({m.lower}–{m.upper})"
                    for m in missed.itertuples()
                ),
            })  # fmt: skip
    publish("backtests", table)


def with_season(detrended, raw):
    """A moving mean took the yearly cycle out with the trend; this puts its monthly means back."""
    removed = (raw - detrended).dropna()
    cycle = removed.groupby(removed.index.month).transform("mean") - removed.mean()
    return (detrended + cycle).dropna()


def miami():
    raw, twin = (read(name)["OsWL"] for name in ("miami_s22", "miami_s22_detrended"))
    fits = [("raw", raw, own) for own in (None, "trend", "season + trend")]
    fits += [
        ("detrended", twin, None),
        ("detrended, season restored", with_season(twin, raw), None),
    ]
    table, shown = [], "{0[value]:.1f} ({0[lower]:.1f} to {0[upper]:.1f})".format
    for name, sea, formula in fits:
        fit = bm.fit(bm.ThresholdExcesses(sea, formula=formula), adjust=True, random_seed=1)
        level = fit.return_level(years=[1, 10, 100], count="storms").to_dataframe()
        levels = level.apply(shown, axis=1).rename("{}-year level (ft)".format)
        table.append({"record": name, "formula": formula or "none", **levels})
    publish("miami", table)


def assessment():
    released = float(at_commit(BASE, ROOT / "benchmarks" / "released_fit.py", BUOY))
    one, ten = (in_new_process("assessment", BUOY, copies) for copies in (1, 10))
    rows = {
        f"the call and three questions, over one conditional fit at {BASE}": one["all"] / released,
        "its peak memory (GB)": one["peak"] / 1e9,
        "ten times the rows, over the buoy's own": ten["all"] / one["all"],
        "a direct contour with its band, over the call": one["contour"] / one["assess"],
    }
    publish(
        "assessment",
        pd.DataFrame([(k, f"{v:.2g}") for k, v in rows.items()], columns=["", "measured"]),
    )


def one_variable():
    ours, theirs = (
        in_new_process("one_level"),
        peer("pyextremes_level", str(ROOT / "data" / "port_pirie.csv")),
    )
    table = [
        {
            "": name,
            "100-year level (m)": "{:.2f} ({:.2f} to {:.2f})".format(*own["level"]),
            "time over ours": f"{own['seconds'] / ours['seconds']:.0f}",
        }
        for name, own in (("`bm.fit`", ours), ("pyextremes, by MCMC", theirs))
    ]
    publish("one_variable", table)
