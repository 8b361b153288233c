"""What pyextremes, virocon and xclim give. It runs by itself, in any environment that has them."""

import json
import sys
import time

import numpy as np
import pandas as pd


def pyextremes_level(path):
    from pyextremes import EVA

    maxima = pd.read_csv(path, index_col=0).iloc[:, 0]
    start, model = (
        time.perf_counter(),
        EVA.from_extremes(
            maxima.set_axis(pd.to_datetime([f"{year}-07-01" for year in maxima.index])), method="BM"
        ),
    )
    model.fit_model("Emcee", "genextreme")
    level = [float(own) for own in model.get_return_value(100, alpha=0.95, burn_in=100)]
    return {"level": level, "seconds": time.perf_counter() - start}


def virocon_contour(path, chance):
    """Its model for wave heights and periods: the contour, and rows drawn from that same law."""
    import virocon

    start = time.perf_counter()
    laws, fitting, _ = virocon.get_OMAE2020_Hs_Tz()
    model = virocon.GlobalHierarchicalModel(laws)
    model.fit(pd.read_csv(path, index_col=0), fitting)
    points = virocon.IFORMContour(model, chance, n_points=120).coordinates
    seconds, first, second = time.perf_counter() - start, *model.distributions
    heights = np.geomspace(1e-3, 30, 2000)
    functions = second.conditional_parameters
    return {
        "points": points.tolist(),
        "seconds": seconds,
        "weibull": {key: float(value) for key, value in first.parameters.items()},
        "heights": heights.tolist(),
        **{key: functions[key](heights).tolist() for key in ("mu", "sigma")},
    }


def xclim_fits(cells):
    """The seconds that its 100-year levels take."""
    import xarray as xr
    from xclim.indices.stats import fa

    times = pd.date_range("1965", periods=len(cells[0]), freq="YS")
    data = xr.DataArray(cells, {"time": times}, ["cell", "time"], attrs={"units": "mm"})
    fa(data[:2], 100, "genextreme", method="ML")
    start = time.perf_counter()
    fa(data, 100, "genextreme", method="ML")
    return {"xclim's `fa`, by maximum likelihood: point estimates": time.perf_counter() - start}


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*json.loads(sys.argv[2]))))
