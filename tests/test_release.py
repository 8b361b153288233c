"""The two promises: programs written for a release keep working, and its files still open.

``tests/released`` was written by commit 50020ea, and ``tests/released_60881ab`` by that commit,
with ``fixtures`` in ``benchmarks/release.py``. Never write them again.
"""

import json

import numpy as np
import pytest

import bayesmev as bm
from bayesmev import cli
from benchmarks import release
from tests.helpers import ROOT, allow_warnings, as_released

pytestmark = allow_warnings
FOLDER = ROOT / "tests" / "released"
ANSWERS = json.loads((FOLDER / "answers.json").read_text())
SECOND = ROOT / "tests" / "released_60881ab"
SECOND_ANSWERS = json.loads((SECOND / "answers.json").read_text())
FLAGS = {
    "report": "columns event output level years joint-with likelihood families method quantile k "
    "lower per-year decluster draws seed save json time sheet header encoding sep decimal "
    "dayfirst monthfirst date-format na-values below-limit",
    "query": "event given level years joint-with json",
}


@pytest.fixture(scope="module")
def now():
    return release.interface()


@pytest.mark.parametrize("folder", [FOLDER, SECOND], ids=["50020ea", "60881ab"])
def test_every_released_name_and_argument_remains(folder, now):
    for name, old in json.loads((folder / "interface.json").read_text()).items():
        assert name in now
        new = now[name] or []
        positional = [argument[0] for argument in old or [] if argument[1].startswith("POSITIONAL")]
        assert [argument[0] for argument in new[: len(positional)]] == positional, name
        assert all(argument[1].startswith("POSITIONAL") for argument in new[: len(positional)])
        defaults = {argument[0]: argument[2] for argument in new}
        for argument, _, default in old or []:
            assert argument in defaults, (name, argument)
            assert default in (None, defaults.pop(argument)), (name, argument)
        assert None not in defaults.values(), f"{name} needs a new argument"


@pytest.mark.parametrize("command", FLAGS)
def test_every_released_flag_remains(command, capsys):
    cli.main([command, "--help"])
    assert {f"--{flag}" for flag in FLAGS[command].split()} <= set(capsys.readouterr().out.split())


def test_every_flag_of_the_second_release_remains():
    flags = release.flags()
    for command, old in json.loads((SECOND / "flags.json").read_text()).items():
        assert set(old) <= set(flags[command]), command


@pytest.mark.parametrize("name", SECOND_ANSWERS)
def test_files_of_the_second_release_keep_their_answers(name, tmp_path):
    opened = bm.load(SECOND / f"{name}.nc")
    opened.save(tmp_path / "again.nc")
    expected = {
        key: said if isinstance(said, str) else pytest.approx(said, rel=1e-5)
        for key, said in SECOND_ANSWERS[name].items()
    }
    for fit in (opened, bm.load(tmp_path / "again.nc")):
        assert release.kept_answers(fit) == expected


@pytest.mark.parametrize("name", ANSWERS)
def test_released_files_open_whole_and_can_be_saved_again(name, tmp_path):
    expected, opened = ANSWERS[name], bm.load(FOLDER / f"{name}.nc")
    opened.save(tmp_path / "again.nc")
    for fit in (opened, bm.load(tmp_path / "again.nc")):
        chance = fit.probability("a > 4 and b > 4")
        assert {
            "class": type(fit).__name__,
            "per_year": fit.sample.per_year,
            "last_row": str(fit.sample.data.index[-1]),
            "warnings": len(fit.warnings),
            "answer": as_released([chance.value, chance.lower, chance.upper], fit),
            "summary": pytest.approx(np.nan_to_num(fit.summary().to_numpy()).sum(axis=0), rel=1e-5),
        } == expected
