"""Data and small tools that several test files use."""

import json
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import bayesmev as bm
from bayesmev._core.parts import part_of
from bayesmev.dependence import make_model
from bayesmev.fits.inference.posterior import prepare

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"
NEWLYN = {"wave": 6.1, "surge": 0.32}
QUIET = {"random_seed": 1, "progressbar": False}
SHORT = {**QUIET, "draws": 250, "tune": 200, "chains": 2}

# Real data carry true warnings (clusters, fading dependence) that these tests are not about.
allow_warnings = pytest.mark.filterwarnings("ignore::bayesmev.FitWarning")


def shared(name):
    path = SHARED / name
    if not path.exists():
        pytest.skip(f"the outside file {name} is absent")
    return json.loads(path.read_text()) if path.suffix == ".json" else pd.read_csv(path)


def outside_record(name):
    path = SHARED / "data" / f"{name}.csv.gz"
    if not path.exists():
        pytest.skip(f"the outside file {name} is absent")
    return bm.read_table(path)


def leeds(columns=("PM10", "NO", "SO2")):
    return bm.datasets.load("leeds_winter")[list(columns)]


def leeds_sample(data=None, **options):
    settings = {"k": 100, "margin_quantile": 0.7, "per_year": 120, **options}
    return bm.RadialExcesses(leeds() if data is None else data, **settings)


def newlyn(**options):
    return bm.ThresholdExcesses(
        bm.datasets.load("wavesurge"), NEWLYN, **{"per_year": 580, **options}
    )


def gumbel_rows(n, dim=2, alpha=0.5, seed=0):
    """Logistic dependence on Gumbel margins, in columns a, b, c, ..."""
    z = bm.family("logistic", alpha=alpha, dim=dim).max_stable(n, random_seed=seed)
    return pd.DataFrame(np.log(z), columns=list("abcdefghijkl"[:dim]))


def gaussian_rows(n, rho, seed=0):
    normal = np.random.default_rng(seed).multivariate_normal([0, 0], [[1, rho], [rho, 1]], n)
    return pd.DataFrame(normal, columns=["a", "b"])


def losses():
    return -100 * np.log(bm.datasets.load("eu_stocks")).diff().iloc[1:]


def winters(years=range(2000, 2012)):
    """Daily stamps from November to February."""
    days = pd.date_range(f"{years[0]}-11-01", f"{years[-1] + 1}-02-28")
    return days[days.month.isin([11, 12, 1, 2])]


def timed(index, seed=0):
    return gumbel_rows(len(index), seed=seed).set_axis(index)


def autoregression(n, coefficient, seed=0):
    """Two correlated standard normal series with memory, by the hour."""
    shocks = gaussian_rows(n, 0.7, seed).to_numpy() * np.sqrt(1 - coefficient**2)
    values = signal.lfilter([1], [1, -coefficient], shocks, axis=0)
    return pd.DataFrame(values, pd.date_range("2000", periods=n, freq="h"), ["a", "b"])


def in_new_process(script, *arguments, timeout=240):
    """What a script prints. A crash, which would end the tests too, fails only this one."""
    command = [sys.executable, "-c", textwrap.dedent(script), *map(str, arguments)]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=timeout)
    assert done.returncode == 0, done.stderr[-2000:]
    return done.stdout


def target_of(sample, family, priors=None, adjust=None, **options):
    """The posterior density that ``bm.fit`` samples."""
    return prepare(make_model(part_of(sample), family, **options), priors, adjust)[0][0]


def as_released(answer, fit):
    """A value and its interval, to rounding; or, for the conditional model, to its scan.

    That model looks along each path on a grid, which is not saved and which a release may change.
    """
    scanned = type(fit).__name__.startswith("Conditional")
    return pytest.approx(answer, rel=1e-5, abs=scanned * (answer[2] - answer[1]) / 100)
