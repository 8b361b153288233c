"""Contours of known laws, and of a buoy beside virocon's."""

import time

import numpy as np
import pandas as pd
from scipy import special, stats

import bayesmev as bm
from bayesmev._core.parts import part_of
from bayesmev.risk.contours import rosenblatt
from bayesmev.risk.contours.direct import SIDES, directions
from bayesmev.risk.contours.outline import inside_polygon
from bayesmev.risk.contours.score_tables import DRAWS
from benchmarks import records
from benchmarks.harness import OUTSIDE_DATA, peer, publish, study
from benchmarks.intervals import SAMPLER

ROWS, PER_YEAR, YEARS, RHO, NU = 10_000, 500, 50, 0.6, 6
CHANCE = 1 / YEARS / PER_YEAR
# The laws are elliptical, so each contour is an ellipse of this Mahalanobis radius.
RADII = {
    ("Gaussian", "direct"): -special.ndtri(CHANCE),
    ("Gaussian", "iform"): -special.ndtri(CHANCE),
    ("Gaussian", "highest_density"): np.sqrt(-2 * np.log(CHANCE)),
    ("Gaussian, with memory", "direct"): -special.ndtri(CHANCE),
    ("Student", "direct"): stats.t(NU).isf(CHANCE),
    ("Student", "highest_density"): np.sqrt(NU * (CHANCE ** (-2 / NU) - 1)),
}


def one_run(law, seed):
    rng = np.random.default_rng([11, seed])
    data = records.normals(RHO, 0.8 * ("memory" in law), ROWS, 2, rng)
    data = data / np.sqrt(rng.chisquare(NU, (ROWS, 1)) / NU) if law == "Student" else data
    fit, found = bm.assess(data, per_year=PER_YEAR, formula=None, random_seed=seed, **SAMPLER), []
    for method in (method for own, method in RADII if own == law):
        line = fit.contour(years=YEARS, method=method, count="rows")
        each = np.array([line.points, line.lower, line.upper]).transpose(2, 0, 1)
        square = (each[0] ** 2 - 2 * RHO * each[0] * each[1] + each[1] ** 2) / (1 - RHO**2)
        value, lower, upper = np.sqrt(square) / RADII[law, method]
        covered = float(np.mean((lower <= 1) & (upper >= 1)))
        found.append({"law": law, "method": method, "covered": covered, "ratio": value.mean()})
    return found


def coverage(runs, workers):
    tasks = [(law, seed) for seed in range(runs or 50) for law in dict(list(RADII))]
    found = study("contours", one_run, tasks, workers).groupby(["law", "method"], sort=False).mean()
    table = {
        "band covers": found["covered"].map("{:.0%}".format),
        "radius over the true one": found["ratio"].round(2),
    }
    publish("contours", pd.DataFrame(table).reset_index())


def crossings(line, later):
    """For each of many directions, the storms of other years that pass the contour's tangent."""
    rows, counts = part_of(line).rows, []
    for normal in directions(2, SIDES[2]) / rows.values.std(axis=0):
        times = later.index[later.to_numpy() @ normal > (line.points.to_numpy() @ normal).max()]
        counts.append(
            np.count_nonzero(np.diff(times) > pd.Timedelta(hours=rows.storms.gap()))
            + bool(len(times))
        )
    return np.array(counts) / (len(later) / 8766)


def buoy():
    paths = [OUTSIDE_DATA / f"buoy_{years}.csv.gz" for years in ("1996_2005", "2006_2017")]
    first, later = map(bm.read_table, paths)
    both, table, fit = pd.concat([first, later]), [], bm.assess(first, random_seed=1)
    for method in ("direct", "iform", "highest_density"):
        start, line = time.perf_counter(), fit.contour(years=20, method=method)
        seconds = time.perf_counter() - start
        table.append(
            (f"`{method}`", (~line.contains(both)).sum(), line.points["Hs"].max(), seconds)
        )
    chance = 1 / 20 / 8766
    theirs = peer("virocon_contour", str(paths[0]), chance)
    points = np.array(theirs["points"])
    outside = np.sum(~inside_polygon(points, both.to_numpy()))
    table.append(("virocon's IFORM, no band", outside, points[:, 0].max(), theirs["seconds"]))
    columns = ["20-year contour", "hours outside", "highest wave (m)", "seconds"]
    publish("buoy", pd.DataFrame(table, columns=columns).round(1).astype(str))

    def law(u, v):
        own = theirs["weibull"]
        height = stats.exponweib(own["delta"], own["beta"], scale=own["alpha"]).isf(
            special.ndtr(-u)
        )
        mu, sigma = (np.interp(height, theirs["heights"], theirs[key]) for key in ("mu", "sigma"))
        return np.stack([height, np.exp(mu + sigma * v)], axis=-1).repeat(DRAWS, axis=0)

    ours = rosenblatt.iform(law, chance, np.array([[[0, 0], [np.inf] * 2]] * 2)).points[:-1]
    rates = crossings(fit.contour(years=1), later)
    row = {"IFORM against virocon's, same law": f"within {np.abs(ours / points - 1).max():.0e}"}
    low, middle, high = np.quantile(rates, [0.25, 0.5, 0.75])
    row["later storms a year over a side of the one-year contour"] = (
        f"median {middle:.2f}, quartiles {low:.2f} to {high:.2f}, most {rates.max():.1f}"
    )
    publish("buoy_checks", [row])
