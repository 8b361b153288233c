"""Plots, notebook output, the report and the command line."""

import json
import os
import re
import shutil
import subprocess

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import bayesmev as bm
from bayesmev import cli
from bayesmev._core.parts import part_of
from bayesmev.workflow.report.provenance import caveats
from tests.helpers import SHORT, allow_warnings, gumbel_rows, leeds, leeds_sample, newlyn

pytestmark = allow_warnings
HOSTILE = "<script>document.title='ran'</script> $\\bad$"


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def ranking():
    data = gumbel_rows(400).rename(columns={"a": HOSTILE})
    return bm.compare(
        bm.ThresholdExcesses(data, per_year=5), ["logistic", "husler_reiss"], method="mle"
    )


@pytest.fixture(scope="module")
def page(ranking, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    return ranking.report(
        path, [f"`{HOSTILE}` > 5 and b > 5"], levels=[{"variable": HOSTILE, "years": 100}]
    )


def test_notebook_output_keeps_names_as_text(ranking):
    fit = ranking.best
    shown = [
        fit.sample,
        fit.sample.margins,
        fit,
        fit.summary(),
        ranking.average(),
        fit.chi(),
        fit.probability([f"`{HOSTILE}` > 5"]),
    ]
    for item in shown:
        assert "<script>" in repr(item)
        assert "&lt;script&gt;" in item._repr_html_()
        assert "<script>" not in item._repr_html_()


def test_the_report_is_whole_offline_and_escaped(ranking, page):
    html = page.read_text("utf-8")
    assert "<script" not in html
    assert all(
        link.startswith(("data:", "#")) for link in re.findall('(?:src|href)="([^"]*)', html)
    )
    assert re.findall('<h2 id="(.*?)"', html) == [
        "answers",
        "warnings",
        "record",
        "evidence",
        "method",
        "settings",
        "parameters",
    ]
    years = ranking.average().return_period(f"`{HOSTILE}` > 5 and b > 5").value
    assert f"About once in {float(f'{years:.2g}'):g} years" in html
    assert "Not drawn" not in html
    assert bm.__version__ in html


def test_the_report_in_a_browser(page, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("Chromium is not installed")
    flags = [
        "headless",
        "disable-gpu",
        "disable-quic",
        "no-first-run",
        "disable-background-networking",
        "disable-component-update",
        "disable-sync",
        "dump-dom",
    ]
    flags += [f"user-data-dir={tmp_path}"] + ["no-sandbox"] * (
        hasattr(os, "geteuid") and os.geteuid() == 0
    )
    dom = subprocess.run(
        [browser, *(f"--{flag}" for flag in flags), page.as_uri()],
        capture_output=True,
        text=True,
        timeout=120,
    ).stdout
    assert "<title>Joint extremes of &lt;script&gt;" in dom
    assert "<script" not in re.sub('alt="[^"]*"', "", dom)
    assert dom.count("<img") >= 8


def test_plots_draw_the_fits_own_numbers_on_the_given_axes():
    fit, (left, right) = bm.fit_mle(newlyn(), "logistic"), plt.subplots(1, 2)[1]
    assert bm.plots.return_level(fit, "wave", [1, 10], "surge > 0.4", ax=left) is left
    np.testing.assert_allclose(
        left.lines[0].get_ydata(), fit.return_level("wave", [1, 10], "surge > 0.4").value
    )
    assert bm.plots.return_curve(fit, "wave", "surge", [1, 10], ax=right) is right
    assert (right.get_xlabel(), right.get_ylabel()) == ("wave (m)", "surge (m)")
    assert len({line.get_linestyle() for line in right.lines}) == 2


@pytest.mark.parametrize("name", ["husler_reiss", "pairwise_beta"])
def test_each_pairs_density_has_mass_one(name):
    fit = bm.fit_mle(leeds_sample(leeds(["PM10", "NO", "NO2", "SO2"])), name)
    panels = bm.plots.angular_density(fit)
    assert len(panels) == 6
    assert np.trapezoid(*panels[0].lines[0].get_data()[::-1]) == pytest.approx(1, abs=0.05)


def test_the_predictive_check_can_fail():
    data = gumbel_rows(5000)
    sample = bm.RadialExcesses(data)
    right, wrong = (
        bm.from_posterior(sample, "logistic", {"alpha": np.full((1, 400), a)}, random_seed=1)
        for a in (0.5, 0.85)
    )
    assert bm.diagnostics.predictive_check(right)["p_value"].item() > 0.01
    assert bm.diagnostics.predictive_check(wrong)["p_value"].item() < 0.01


@pytest.mark.slow
def test_report_then_query_on_the_command_line(tmp_path, capsys):
    data, page, saved = (str(tmp_path / name) for name in ("sea.csv", "sea.html", "fit.nc"))
    bm.datasets.load("wavesurge").to_csv(data, sep=";", decimal=",", index=False)
    question = ["--event", "wave > 9 and surge > 0.7", "--level", "wave", "--years", "10", "--json"]
    options = [
        "--columns",
        "wave,surge",
        "--per-year",
        "580",
        "--draws",
        "100",
        "--families",
        "logistic",
    ]
    assert cli.main(["report", data, *options, "-o", page, "--save", saved, *question]) == 0
    first = capsys.readouterr()
    assert "Fitting" in first.err
    assert "storm gap" in (tmp_path / "sea.html").read_text("utf-8").lower()
    assert cli.main(["query", saved, *question]) == 0
    answers = json.loads(capsys.readouterr().out)["answers"]
    assert answers == json.loads(first.out)["answers"]
    assert answers[0]["lower"] < 0.00043 < answers[0]["upper"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["report", "leeds"], "Unknown file or data set"),
        (["report", "leeds_winter", "--columns", "NO,CO"], "Unknown column 'CO'"),
        (["report", "wavesurge", "--event", "wave >"], "at character 7"),
        (["report", "wavesurge", "--level", "wave"], "--per-year"),
        (["report", "wavesurge", "-o", "absent/page.html"], "does not exist"),
        (["report", "wavesurge", "--k", "many"], "--help"),
        (["query", "README.md", "--event", "x > 1"], "not a fit"),
    ],
)
def test_errors_are_one_line(arguments, cause, capsys):
    assert cli.main(arguments) != 0
    shown = capsys.readouterr()
    (error,) = (line for line in shown.err.splitlines() if not line.startswith("warning: "))
    assert (shown.out, error.startswith("error: "), cause in error) == ("", True, True)


def test_help_and_version(capsys):
    for arguments, text in ((["--version"], bm.__version__), (["report", "--help"], "--event")):
        assert cli.main(arguments) == 0
        assert text in capsys.readouterr().out


def test_the_report_recommends_the_adjustment_until_it_is_used(ranking):
    def advice(adjust):
        return caveats(part_of(bm.fit(ranking.sample, "logistic", adjust=adjust, **SHORT)))

    assert "adjust=True" in caveats(part_of(ranking.average()))
    assert "adjust=True" in advice(None)
    assert "adjust=True" not in advice(True)


def test_maxima_with_a_bounded_tail_have_a_return_level_curve():
    from scipy import stats

    levels = pd.Series(stats.genextreme.rvs(0.2, 4, 0.2, 65, random_state=1), name="sea")
    (curve,) = bm.plots.marginal_return_level(bm.fit_mle(bm.BlockMaxima(levels))).lines[:1]
    assert np.all(np.diff(curve.get_ydata()) > 0)
