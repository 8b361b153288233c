"""What a report and a contour say where the fit and the record disagree."""

import re

import numpy as np
import pandas as pd
import pytest

import bayesmev as bm
from bayesmev.workflow.report import wording
from bayesmev.workflow.report.naming import Naming


def test_a_failed_check_leads_the_report(tmp_path):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.gumbel(size=(3000, 2)), columns=["a", "b"])
    data.iloc[::100] = 6 + rng.gumbel(size=(30, 1)) + 0.1 * rng.normal(size=(30, 2))
    with pytest.warns(bm.FitWarning):
        fit = bm.fit_mle(bm.ThresholdExcesses(data, per_year=100), "gaussian")
        page = fit.report(tmp_path / "r.html", progressbar=False).read_text()
        fit.check()
    lead = page[: page.index('id="answers"')]
    assert "fails its check" in lead
    assert "understates how often" in lead


@pytest.mark.parametrize(("seen", "warned"), [([1, 0, 6, 8], 1), ([1, 0, 6, 2], 0), ([0] * 4, 0)])
def test_a_backtest_that_fails_too_often_is_a_warning(seen, warned):
    table = pd.DataFrame(
        {"variables": "a and b", "years": 1, "expected": 1.5, "upper": 5}, range(4)
    )
    assert len(wording.of_backtest(table.assign(seen=seen))) == warned


def test_a_direct_contour_agrees_with_the_fit_or_says_why():
    study = bm.assess(bm.datasets.load("wavesurge"), per_year=580, draws=100, random_seed=1)
    contour = study.contour(years=40)
    for name, values in contour.points[["wave", "surge"]].items():
        level = study.return_level(name, 40).value
        assert values.max() > 0.99 * level
        assert values.max() < 1.06 * level or re.search(f"{name} reaches .* its own", str(contour))


def test_names_replace_variables_and_not_words():
    naming = Naming({"level": "Sea level", "Hs": "Waves"}, {"level": "cm"}, {})
    assert (
        naming.event("level > 3 and Hs + level > 2") == "Sea level > 3 cm and Waves + Sea level > 2"
    )
    said = "The 100-year level of 'level' and Hs is high; pass limits={'Hs': (0, None)}."
    assert naming.prose(said) == (
        "The 100-year level of Sea level and Waves is high; pass limits={'Hs': (0, None)}."
    )
