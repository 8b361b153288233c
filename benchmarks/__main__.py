"""Run studies and timings, and write their tables into ``docs/``."""

import argparse
import os
import shutil
import warnings

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import bayesmev as bm
from benchmarks import (
    accuracy,
    adjustments,
    calibration,
    classes,
    contours,
    covariates,
    coverage,
    fuzz,
    grids,
    harness,
    history,
    losses,
    low_flows,
    maxima,
    method,
    networks,
    one_call,
    one_call_cost,
    own_models,
    populations,
    questions_speed,
    real_records,
    regions,
    release,
    scale,
    series,
    speed,
    storms,
    tides,
    varying,
    waits,
)

STUDIES = {
    "calibration": calibration.run,
    "coverage": coverage.run,
    "adjustments": adjustments.run,
    "memory": storms.run,
    "likelihood": storms.likelihood,
    "peaks": storms.peaks,
    "seasons": covariates.seasons,
    "covariates": covariates.covariates,
    "trend_alarms": covariates.trend_alarms,
    "varying": varying.run,
    "classes": classes.run,
    "one_call": one_call.run,
    "rivals": one_call.rivals,
    "realistic": method.realistic_laws,
    "populations": populations.run,
    "tides": tides.run,
    "history": history.run,
    "low_flows": low_flows.run,
    "own_model": own_models.run,
    "losses": losses.run,
    "regions": regions.run,
    "grids": grids.coverage,
    "grid_agreement": grids.agreement,
    "swiss_region": regions.swiss,
    "checks": method.checks,
    "groups": networks.groups,
    "beyond": networks.beyond,
    "group_alarms": networks.alarms,
    "contours": contours.coverage,
    "maxima": maxima.run,
    "estimator": accuracy.estimator,
    "likelihoods": accuracy.likelihoods,
    "conditional": accuracy.conditional,
    "m4": series.m4,
    "waiting": series.waiting,
    "fuzz": fuzz.run,
}
TIMINGS = {
    "release": release.run,
    "questions_speed": questions_speed.run,
    "waits": waits.run,
    "grid_speed": grids.speed,
    "grid_scale": grids.scale,
    "startup": speed.startup,
    "operations": speed.operations,
    "reading": speed.reading,
    "sampling": speed.sampling,
    "growth": scale.growth,
    "wide": scale.wide,
    "danube": scale.danube,
    "screen": scale.screen,
    "assessment": real_records.assessment,
    "tide_cost": tides.cost,
    "one_call_cost": one_call_cost.run,
    "one_variable": real_records.one_variable,
    "formula_cost": covariates.cost,
    "varying_cost": varying.cost,
    "tree": networks.tree,
    "danube_graphs": networks.danube,
    "backtests": real_records.backtests,
    "miami": real_records.miami,
    "buoy": contours.buoy,
}


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="+", choices=["studies", "timings", *STUDIES, *TIMINGS])
    parser.add_argument("--runs", type=int, help="runs in each cell of a study")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument(
        "--fresh", action="store_true", help="discard finished runs, after a change to the code"
    )
    options = parser.parse_args()
    warnings.simplefilter("ignore", bm.FitWarning)
    if options.fresh:
        shutil.rmtree(harness.RESULTS, ignore_errors=True)
    print(harness.machine())
    groups = {"studies": STUDIES, "timings": TIMINGS}
    for name in (name for asked in options.names for name in groups.get(asked, [asked])):
        if name in STUDIES:
            STUDIES[name](options.runs, options.workers)
        else:
            TIMINGS[name]()


if __name__ == "__main__":
    main()
