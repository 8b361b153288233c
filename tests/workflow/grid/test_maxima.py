"""The path for maxima, part by part and whole, against what ``assess`` does with one cell."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import bayesmev as bm
from bayesmev.dependence.populations import peaks
from bayesmev.dependence.populations.search import chance_of_rare
from bayesmev.dependence.populations.two_components import TwoComponents
from bayesmev.margins.shrunk_fit import fit_shrunk, presence, shrinkages
from bayesmev.workflow.assess.choices import Choices
from bayesmev.workflow.assess.reading import Table, read
from bayesmev.workflow.assess.terms import offered_terms
from bayesmev.workflow.grid.maxima import sampling
from bayesmev.workflow.grid.maxima.design import Design
from bayesmev.workflow.grid.maxima.effects import shrunk_effects
from bayesmev.workflow.grid.maxima.peaks import Scores, peak_draws
from bayesmev.workflow.grid.maxima.search import Sightings
from tests.helpers import QUIET, allow_warnings, shared
from tests.workflow.grid.made_up import GMST, maxima

SHIFTING = {"formula": {"loc": "gmst"}, "covariates": GMST}


def together(grid):
    return [cell.rows is not None for cell in grid._part.cells.arrays[0].values.flat]


@pytest.mark.parametrize("covariates", [None, GMST])
def test_the_shrunk_effects_are_the_originals(covariates):
    data = maxima((4,), shift=np.arange(4)[:, None] * xr.ones_like(maxima((4,))))
    for cell in data:
        record, choices, *_ = read(Table(cell, None, covariates, None, None, None), Choices())
        design = Design.of(record, choices, False)
        found, unit = shrunk_effects(design.loc, design.columns.loc, cell.values[None])
        one = fit_shrunk(record, "heat", offered_terms(record, "heat", choices.candidates), None, 0)
        kept = found.kept[0][design.loc.group_of]
        assert unit[0] == pytest.approx(one.unit)
        assert found.mean[0, kept] == pytest.approx(one.point["effects"], abs=2e-3)
        normal = np.random.default_rng(1).normal(size=(kept.sum() + 1, 20_000))
        normal[0] = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
        ours = found.draws(np.random.default_rng(2).normal(size=(20_000, len(kept))))[0][:, kept]
        theirs = shrinkages(one)["loc"].draws(normal)
        chance = presence(one.matrices["loc"], shrinkages(one)["loc"], "trend")
        assert found.presence("trend")[0] == pytest.approx(chance, abs=2e-3)
        # An unlikely effect has too few draws to show its spread.
        assert chance < 0.2 or ours[:, 0].std() == pytest.approx(theirs[:, 0].std(), rel=0.05)


def test_the_chance_of_a_rare_population_is_the_originals():
    y = maxima((12,), xi=0.1).values
    y[:3, 7:11] += np.array([8, 15, 40])[:, None]
    expected = [chance_of_rare(TwoComponents.of_maxima(cell).log_factor) for cell in y]
    assert min(expected) < 0.05 < 0.5 < max(expected)
    assert Sightings.of(y).chance == pytest.approx(np.array(expected), abs=0.04)


def test_the_rare_peaks_are_drawn_as_the_originals_are():
    y, storms, size = maxima((1,)).values, np.array([[33.0, 44, 52]]), 4000
    table, scores, rng = peaks.score_scale(y[0], 1.0), Scores.of(y), np.random.default_rng(1)
    every = np.zeros(1, int), np.arange(3)[:, None]
    assert scores.value(*every, table[0]) == pytest.approx(table[1:])
    assert scores.score(*every, table[1:, 1:]) == pytest.approx(np.tile(table[0, 1:], (3, 1)))
    members = np.ones((size, 3), bool)
    theirs = peaks.draw_peaks(storms.T, members, table[None], rng)
    ours = peak_draws(scores, storms, np.zeros(size, int), members, rng.random((size, 3)))
    for drawn, key in zip(ours.T, ("power", "mean", "spread"), strict=True):
        assert stats.ks_2samp(drawn, theirs[key][:, 0]).statistic < 0.05, key


@allow_warnings
@pytest.mark.parametrize(
    ("data", "options"),
    [
        (maxima((1,), 0.1, 3), {}),
        (maxima((1,), -0.35, 2), SHIFTING),
        (maxima((1,), 0.1, 2), {**SHIFTING, "formula": "gmst", "populations": None}),
        (np.exp(maxima((1,)) / 5).rename("heat"), {**SHIFTING, "formula": {"scaling": "gmst"}}),
        (np.exp(-maxima((1,)) / 5), {**SHIFTING, "formula": {"scaling": "gmst"}, "lower": True}),
        (maxima((3, 1), shift=2), {**SHIFTING, "members": "lat"}),
    ],
)
def test_a_cell_is_its_own_assessment(data, options):
    data = data.drop_attrs().rename("heat")
    grid, at = bm.fit_grid(data, **options, **QUIET), {"gmst": 1} if options else {"time": 2000}
    study = bm.assess(data.squeeze(), **options, **QUIET)
    assert all(together(grid))
    high = float(data.quantile(0.1 if "lower" in options else 0.9))
    event = f"heat {'<' if 'lower' in options else '>'} {high}"
    for ask in (
        lambda fit: fit.return_level(years=50),
        lambda fit: fit.at(**at).return_level(years=5, count="rows"),
        lambda fit: fit.at(**at).return_period(event),
        lambda fit: fit.probability(event, years=3),
    ):
        ours, theirs = ask(grid), ask(study)
        width = theirs.upper - theirs.lower
        assert ours["value"].item() == pytest.approx(theirs.value, abs=0.04 * width)
        assert ours["lower"].item() == pytest.approx(theirs.lower, abs=0.15 * width)
        assert ours["upper"].item() == pytest.approx(theirs.upper, abs=0.15 * width)
    for key in ("loc", "scale", "shape"):
        assert grid.params[key].item() == pytest.approx(
            study.params[key].item(), abs=study.stderr[key].item() / 4
        )


@allow_warnings
def test_intervals_hold_the_truth():
    xi = np.linspace(-0.3, 0.3, 400)
    levels = bm.fit_grid(maxima((400,), xi[:, None]), **QUIET).return_level(years=50, count="rows")
    truth = stats.genextreme(-xi, 30, 2).isf(0.02)
    assert 0.92 < np.mean((levels["lower"] < truth) & (truth < levels["upper"])) < 0.98


@allow_warnings
def test_cells_that_need_more_go_to_assess(monkeypatch):
    data, options = (
        maxima((2,)).drop_attrs(),
        {"formula": None, "populations": None, "draws": 50, **QUIET},
    )
    data[1, :20] = 0
    assert together(bm.fit_grid(data, **options)) == [True, False]
    monkeypatch.setattr(sampling, "LEAST_WORTH", 1e9)
    grid = bm.fit_grid(data[:1], **options)
    assert together(grid) == [False]
    expected = bm.assess(data[0], **options).return_level(years=10).value
    assert grid.return_level(years=10)["value"].item() == expected


@allow_warnings
def test_a_cell_has_the_warnings_of_its_assessment():
    data, options = (
        maxima((5,), -0.2),
        {"formula": None, "populations": None, "draws": 200, **QUIET},
    )
    data[1] += 4 * GMST
    data[2, 30:] += 15
    data[3, 5] = 9999
    data[4, ::3] += 60
    grid = bm.fit_grid(data, **options)
    for cell, one in zip(grid._part.cells.arrays[0].values, data, strict=True):
        expected = [text[:30] for text in bm.assess(one, **options).warnings]
        assert sorted(text[:30] for text in cell.warnings) == sorted(expected)
    assert len(grid.warnings) >= 3


@allow_warnings
def test_paris():
    data = shared("data/paris_grid.csv.gz").set_index(["year", "lat", "lon"]).to_xarray()
    grid = bm.fit_grid(data, formula={"loc": "gmst"}, populations=None, **QUIET)
    change = grid.at(gmst=1).level_change(against=grid.at(gmst=0)).sel(lat=48.75, lon=2.25)
    cell = data.sel(lat=48.75, lon=2.25)
    sample = bm.BlockMaxima(cell["tx3x"], formula={"loc": "gmst"}, covariates=cell["gmst"])
    slope = bm.fit_mle(sample).effects.iloc[0]
    assert [change[key] for key in ("value", "lower", "upper")] == pytest.approx(
        list(slope), abs=0.2
    )


@allow_warnings
def test_a_short_tail_under_a_formula_keeps_its_end_point():
    """Near a shape of -1, values past the end point once cost nothing."""
    values = stats.genextreme.rvs(
        0.45, 30 + 1.5 * np.linspace(0, 1, 60) ** 2, 2, (128, 60), random_state=1
    )[54]
    given = {"formula": {"loc": "t"}, "covariates": {"t": np.linspace(0, 1, 60) ** 2}}
    level = bm.assess({"x": values}, per_year=1, **given, **QUIET).at(t=1).return_level(years=100)
    assert 33 < level.lower < stats.genextreme(0.45, 31.5, 2).isf(0.01) < level.upper < 40
