"""The manual's examples run, and its links and pictures are in order."""

import importlib
import re

import numpy as np
import pytest

from docs.refresh import EXAMPLE, PAGES, PICTURES, ROOT, run

LINKED = [*PAGES, *sorted((ROOT / "benchmarks").glob("*.md"))]
SLOW_PAGES = ("design.md", "files.md", "losses.md", "time.md")
LARGEST_PICTURE = 40_000


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def prose(page):
    return re.sub(r"(?ms)^```.*?^```", "", page.read_text("utf-8"))


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings}


@pytest.fixture
def brief_sampling(page, monkeypatch):
    """An assessment gets fewer draws, and a PyMC model a few steps with nothing compiled."""
    monkeypatch.setattr(importlib.import_module("bayesmev.workflow.assess.assess"), "FEW_DRAWS", 64)
    if "pm.sample(" not in page.read_text("utf-8"):
        return
    import pymc as pm
    import pytensor

    sample = pm.sample

    def briefly(*, target_accept=0.8, **options):
        with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""), np.errstate(all="ignore"):
            step = pm.NUTS(target_accept=target_accept, max_treedepth=2, early_max_treedepth=2)
            return sample(20, tune=20, step=step, compute_convergence_checks=False, **options)

    monkeypatch.setattr(pm, "sample", briefly)


@pytest.mark.usefixtures("brief_sampling")
@pytest.mark.parametrize(
    "page",
    [pytest.param(p, marks=[pytest.mark.slow] * (p.name in SLOW_PAGES)) for p in PAGES],
    ids=name_of,
)
def test_the_examples_run_and_give_what_is_shown(page):
    ran = 0
    for example, printed, figure in run(page):
        ran += 1
        # The digits differ between versions of the libraries, so they are not compared.
        assert bool(printed) == bool(example["output"]), example["code"]
        assert bool(figure) == bool(example["picture"]), example["code"]
    assert ran == page.read_text("utf-8").count("```python")


@pytest.mark.parametrize("page", LINKED, ids=name_of)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_each_picture_is_small_and_made_by_one_example():
    made = [each["picture"] for page in PAGES for each in EXAMPLE.finditer(page.read_text("utf-8"))]
    assert sorted(filter(None, made)) == sorted(path.name for path in PICTURES.iterdir())
    assert all(path.stat().st_size < LARGEST_PICTURE for path in PICTURES.iterdir())


def test_each_measured_table_stands_once():
    tables = [name for page in LINKED for name in re.findall("<!-- table: (.*) -->", prose(page))]
    assert len(tables) == len(set(tables))
