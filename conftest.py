"""Set-up shared by the tests and the examples in docstrings."""

import os
import sys

# Two test processes share two cores, so linear algebra gets one thread each.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import HealthCheck, settings

import bayesmev as bm

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _example_names(request, doctest_namespace):
    """Docstring examples assume these names; they run in an empty folder."""
    if isinstance(request.node, pytest.DoctestItem):
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
        doctest_namespace.update(bm=bm, np=np, pd=pd, xr=xr)


def pytest_collection_modifyitems(items):
    """The examples use real data, whose true warnings they are not about."""
    for item in items:
        if isinstance(item, pytest.DoctestItem):
            item.add_marker(pytest.mark.filterwarnings("ignore::bayesmev.FitWarning"))


@pytest.fixture(autouse=True)
def figures_closed():
    """Examples leave their figures open, and Matplotlib warns at twenty."""
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
