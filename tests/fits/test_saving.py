"""Saved fits open whole, answer identically, and fail clearly."""

import json
import pickle
import shutil

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dateutil import tz
from scipy import stats

import bayesmev as bm
from bayesmev.fits.saving import container
from tests.helpers import QUIET, ROOT, allow_warnings, as_released, gumbel_rows

pytestmark = allow_warnings
FIXTURES = ROOT / "tests" / "saved"
TINY = {**QUIET, "draws": 20, "tune": 50, "chains": 2}
DATA = gumbel_rows(200).round(3).rename(columns={"b": "b/<é>"})
TIMED = DATA.set_axis(pd.date_range("2020", periods=200, name="time", tz="Europe/London"))
EVENT = "a > 4 and `b/<é>` > 4"
FITS = {
    "mle": lambda: bm.fit_mle(bm.ThresholdExcesses(TIMED), "logistic").bootstrap(10, **QUIET),
    "bayes": lambda: bm.fit(bm.RadialExcesses(TIMED), "extremal_t", **TINY),
    "average": lambda: bm.compare(
        bm.RadialExcesses(DATA), ["logistic", "husler_reiss"], **TINY
    ).average([1, 2]),
    "conditional": lambda: bm.conditional.fit(DATA, **TINY),
    "clusters": lambda: bm.clusters.fit_mle(TIMED, quantile=0.8).bootstrap(5, **QUIET),
    "maxima": lambda: bm.fit_mle(bm.BlockMaxima(TIMED, 7), "asymmetric_logistic", subsets=[(0, 1)]),
    "known margins": lambda: bm.fit_mle(
        bm.RadialExcesses(DATA, margins=stats.gumbel_r(0, scale=1)), "bilogistic"
    ),
    "ranks": lambda: bm.fit_mle(bm.ThresholdExcesses(DATA, margins="ranks"), "logistic"),
    "longer record": lambda: bm.fit_mle(bm.RadialExcesses(DATA[:100], margins=DATA), "logistic"),
    "angles": lambda: bm.fit_mle(
        bm.Angles(bm.RadialExcesses(DATA).angles, margins=bm.fit_margins(DATA)), "logistic"
    ),
    "conditional mle": lambda: bm.conditional.fit_mle(DATA, "a", scale="gumbel").bootstrap(
        5, **QUIET
    ),
    "cluster posterior": lambda: bm.clusters.fit(DATA, "complete", 0.8, **TINY),
}
LONG = gumbel_rows(1200, 3).round(3).set_axis(pd.date_range("2020", periods=1200))
LONG = LONG.rename(columns={"b": "b/<é>"})
STORMY = np.maximum(LONG, LONG.shift(1)).add(np.linspace(0, 2, 1200), axis=0).dropna()
NEW_IN_FORMAT_3 = {
    "assessment": lambda: bm.assess(STORMY, formula="season(1) + trend", **TINY),
    "groups": lambda: bm.assess(LONG[:400], groups=[["a", "b/<é>"], ["c"]], **TINY),
    "covariate": lambda: bm.fit_mle(
        bm.ThresholdExcesses(STORMY.iloc[:, :2], formula="c", covariates=STORMY[["c"]]), "gaussian"
    ).at(c=2.0),
    "graph": lambda: bm.fit(bm.RadialExcesses(LONG[:400]), "husler_reiss", graph="tree", **TINY),
    "mixture": lambda: bm.fit_mle(bm.RadialExcesses(DATA), "dirichlet_mixture", components=2),
}
NEW_IN_FORMAT_4 = {
    "shrunk": lambda: bm.assess(STORMY.iloc[:, :2], **TINY),
    "groups": lambda: bm.assess(LONG[:400], groups=[["a", "b/<é>"], ["c"]], **TINY),
    "maxima": lambda: bm.assess(DATA[:50].set_axis(range(1970, 2020)), model="logistic", **TINY),
    "step": lambda: bm.assess(LONG.iloc[:, :2].add(3 * (np.arange(1200) > 700), axis=0), **TINY),
}


def in_zone(zone):
    data = TIMED.tz_convert(zone)
    try:
        data.index.tz_localize(None)
    except AttributeError:
        pytest.skip("this pandas cannot use this dateutil's zones")
    return data


def answers(fit):
    chance = fit.probability(EVENT)
    return [chance.value, chance.lower, chance.upper]


@pytest.mark.parametrize("kind", FITS)
def test_a_loaded_fit_answers_identically(kind, tmp_path):
    fit = FITS[kind]()
    fit.save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    assert answers(loaded) == answers(fit)
    assert (type(loaded), repr(loaded), repr(loaded.sample)) == (
        type(fit),
        repr(fit),
        repr(fit.sample),
    )
    pd.testing.assert_frame_equal(loaded.sample.data, fit.sample.data, check_freq=False)
    assert [path.name for path in tmp_path.iterdir()] == ["fit.nc"]


@pytest.mark.parametrize("kind", list(FITS)[:5])
def test_files_of_format_1_still_open(kind):
    """These files were written under PyMC 5. Never write them again."""
    expected = json.loads((FIXTURES / "format1.json").read_text())[kind]
    fit = bm.load(FIXTURES / f"format1_{kind}.nc")
    assert answers(fit) == as_released(expected, fit)


@pytest.mark.parametrize("kind", list(FITS)[:5])
def test_files_of_format_2_still_open(kind):
    """Never write these again either."""
    expected = json.loads((FIXTURES / "format2.json").read_text())[kind]
    fit = bm.load(FIXTURES / f"format2_{kind}.nc")
    assert answers(fit) == as_released(expected, fit)


@pytest.mark.parametrize("kind", NEW_IN_FORMAT_3)
def test_files_of_format_3_still_open(kind):
    """Nor these."""
    expected = json.loads((FIXTURES / "format3.json").read_text())[kind]
    fit = bm.load(FIXTURES / f"format3_{kind}.nc")
    assert answers(fit) == as_released(expected, fit)


@pytest.mark.parametrize("kind", NEW_IN_FORMAT_4)
def test_files_of_format_4_still_open(kind):
    """Nor these."""
    expected = json.loads((FIXTURES / "format4.json").read_text())[kind]
    fit = bm.load(FIXTURES / f"format4_{kind}.nc")
    assert answers(fit) == as_released(expected, fit)
    assert any(" steps up " in text for text in fit.warnings) == (kind == "step")


@pytest.mark.parametrize("kind", NEW_IN_FORMAT_4)
def test_an_assessment_opens_whole(kind, tmp_path):
    study = NEW_IN_FORMAT_4[kind]()
    study.save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    assert answers(loaded) == answers(study)
    assert (repr(loaded), loaded.calls) == (repr(study), study.calls)
    assert loaded.probability(EVENT).warnings == study.probability(EVENT).warnings
    assert loaded.idata["posterior"].equals(study.idata["posterior"])
    assert loaded.check().equals(study.check())


def test_a_failed_save_leaves_the_old_file_whole(tmp_path, monkeypatch):
    fit, path = FITS["ranks"](), tmp_path / "fit.nc"
    fit.save(path)
    before = path.read_bytes()

    def disk_full(temporary, *rest):
        temporary.write_bytes(b"half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(container, "write", disk_full)
    with pytest.raises(bm.InputError, match="No space"):
        fit.save(path)
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (before, [path])


def test_damaged_foreign_and_newer_files(tmp_path):
    whole, path = (FIXTURES / "format1_mle.nc").read_bytes(), tmp_path / "fit.nc"

    def refused(cause):
        with pytest.raises(bm.InputError, match=cause):
            bm.load(path)

    refused("does not exist")
    path.write_bytes(whole[: len(whole) // 2])
    refused("damaged")
    path.write_text("a,b\n1,2\n")
    refused("not a fit")
    xr.Dataset({"x": ("n", [1.0])}).to_netcdf(path, engine="h5netcdf")
    refused("not a fit")
    path.write_bytes(whole)
    with h5py.File(path, "r+") as file:
        file[next(name for name in file if name.startswith("alpha"))][0] += 0.01
    refused("checksum")
    with h5py.File(path, "r+") as file:
        file.attrs[container.MARK] = 99
    refused("format 99.*upgrade")


@pytest.mark.parametrize(
    "zone",
    [
        tz.gettz("Europe/London"),
        "dateutil/America/Argentina/Buenos_Aires",
        tz.tzoffset("IST", 19_800),
        tz.tzutc(),
        "+05:30",
        "-03:30",
        "Asia/Kathmandu",
    ],
)
def test_every_kind_of_time_zone_comes_back(zone, tmp_path):
    data = in_zone(zone)
    bm.fit_mle(bm.RadialExcesses(data), "logistic").save(tmp_path / "fit.nc")
    index = bm.load(tmp_path / "fit.nc").sample.data.index
    assert [time.isoformat() for time in index] == [time.isoformat() for time in data.index]


def test_a_zone_with_no_name_keeps_its_instants_and_says_so(tmp_path):
    shutil.copy(tz.gettz("Europe/Paris")._filename, tmp_path / "ours")
    data = in_zone(tz.tzfile(str(tmp_path / "ours")))
    with pytest.warns(bm.FitWarning, match="saved in UTC.*tz_convert"):
        bm.fit_mle(bm.RadialExcesses(data), "logistic").save(tmp_path / "fit.nc")
    assert (bm.load(tmp_path / "fit.nc").sample.data.index == TIMED.index).all()


def test_a_read_only_file_is_left_alone(tmp_path):
    path = tmp_path / "fit.nc"
    path.write_text("kept")
    path.chmod(0o444)
    with pytest.raises(bm.InputError, match="read-only"):
        FITS["ranks"]().save(path)
    assert path.read_text() == "kept"


@pytest.mark.parametrize("kind", ["mle", "bayes", "average", "conditional", "clusters"])
def test_fits_and_their_answers_can_be_pickled(kind):
    fit = FITS[kind]()
    found = [fit, fit.sample, fit.summary(), fit.probability([EVENT, "a > 5"], empirical=True)]
    if fit.sample.per_year:
        found += [fit.return_level("a", [1, 5]), fit.return_period(EVENT)]
    for item in [*found, bm.clusters.extremal_index(DATA)]:
        assert repr(pickle.loads(pickle.dumps(item))) == repr(item)
