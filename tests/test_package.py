"""The built wheel, the README, and the promise that public names are documented."""

import importlib
import os
import re
import shlex
import subprocess
import sys
import zipfile

import numpy as np
import pytest
import xarray as xr

import bayesmev as bm
from tests.helpers import ROOT

MODULES = ["", ".clusters", ".conditional", ".datasets", ".diagnostics", ".plots", ".waiting"]


@pytest.mark.slow
def test_the_readme_runs_from_the_wheel_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")
    assert (tmp_path / "site" / "bayesmev" / "py.typed").exists()
    assert (tmp_path / "site" / "bayesmev" / "workflow" / "report" / "page.html").exists()
    blocks = re.findall("```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)
    setup = "import bayesmev; assert '/site/' in bayesmev.__file__"
    environment = {**os.environ, "PYTHONPATH": str(tmp_path / "site")}
    done = subprocess.run(
        [sys.executable, "-c", "\n".join([setup, *blocks])],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "95% interval" in done.stdout
    command = re.search("^bayesmev (grid .*)$", (ROOT / "README.md").read_text("utf-8"), re.M)[1]
    arguments = [sys.executable, "-m", "bayesmev.cli", *shlex.split(command)]
    subprocess.run(arguments, cwd=tmp_path, env=environment, check=True, capture_output=True)
    assert np.isfinite(xr.load_dataset(tmp_path / "maps.nc")["heat_level_change"]).all()


@pytest.mark.parametrize("module", MODULES)
def test_public_names_have_examples_and_are_in_the_manual(module):
    space, manual = (
        importlib.import_module(f"bayesmev{module}"),
        (ROOT / "docs" / "api.md").read_text("utf-8"),
    )
    for name in set(space.__all__) - {"__version__", *(module[1:] for module in MODULES)}:
        assert ">>>" in getattr(space, name).__doc__, name
        assert re.search(rf"\b{name}\b", manual), name
    assert not hasattr(bm, "absent")


@pytest.mark.slow
def test_the_demo_runs(tmp_path):
    command = [sys.executable, ROOT / "examples" / "demo.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert "level of DAX" in done.stdout
    assert "contour of wave and surge" in (tmp_path / "report.html").read_text("utf-8")
