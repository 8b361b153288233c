"""Event text and event objects."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import bayesmev as bm
from bayesmev.risk.events.parser import parse_event
from bayesmev.risk.events.predicates import Points
from tests.catalogue import fixed_fit

FRAME = pd.DataFrame(
    np.random.default_rng(0).normal(1, 2, (300, 3)).round(1), columns=["a", "b", "wave height (m)"]
)
NAMES = list(FRAME)


def holds(text):
    return parse_event(text, NAMES).holds(Points({name: FRAME[name].to_numpy() for name in NAMES}))


@pytest.mark.parametrize(
    "text",
    [
        "a > 1 & b > 1 | a < 0",
        "a > 1 or b > 1 and a < 0",
        "not a > 1 and b >= 1",
        "~(a > 1) & (b <= 1.5)",
        "0 < a <= 2 < b",
        "-a ** 2 > -2 ** 2",
        "a - b - 1 > a / 4 / 2 * b",
        "2 ** -1 * a > .5e0",
        "abs(a - b) > sqrt(exp(b))",
        "`wave height (m)` / 8 + a > 2",
    ],
)
def test_text_means_what_it_does_in_pandas(text):
    np.testing.assert_array_equal(holds(text), FRAME.eval(text))


@pytest.mark.parametrize(
    ("text", "cause", "place"),
    [
        ("a > 1 and c > 2", "Unknown column 'c'", 11),
        ("a > ", "text ends", 5),
        ("a + b", "comparison is needed", 1),
        ("a == 1", "equality", 3),
        ("(a > 1", "closing", 7),
        ("a > 1)", "Unexpected", 6),
        ("open(a) > 1", "Unknown function 'open'", 1),
        ("a.real > 1", "not allowed", 2),
        ("a > 9 ** 9 ** 9", "not a finite", 5),
        ("a / (1 - 1) > 1", "zero", 5),
        ("1 > 0", "must mention a column", 1),
        ("max(a) > 1", "two or more", 1),
        ("(a > 1) + 1 > 0", "not a comparison", 1),
        ("`a > 1", "backtick", 1),
        ("(" * 40 + "a > 1" + ")" * 40, "Nesting is limited to 32", 34),
        ("a > 1" + " " * 10_000, "10,000 characters", 10_001),
    ],
    ids=lambda value: str(value)[:20],
)
def test_errors_point_at_the_place(text, cause, place):
    with pytest.raises(bm.InputError, match=rf"{cause}.*\(at character {place}\)"):
        parse_event(text, NAMES)


def test_text_is_never_run(tmp_path):
    with pytest.raises(bm.InputError):
        parse_event(f"__import__('pathlib').Path({str(tmp_path / 'made')!r}).touch() > 1", NAMES)
    assert not list(tmp_path.iterdir())


def test_the_longest_and_deepest_texts_work():
    np.testing.assert_array_equal(holds("+".join(["a"] * 4000) + " > 200"), FRAME["a"] > 0.05)
    np.testing.assert_array_equal(
        holds("abs(" * 32 + "a" + ")" * 32 + " > 1"), FRAME["a"].abs() > 1
    )


PIECES = [
    "a",
    "b",
    "`a`",
    "`",
    "1",
    "0",
    "1e999",
    ".",
    "e",
    " ",
    "(",
    ")",
    ",",
    "+",
    "-",
    "*",
    "**",
    "/",
    ">",
    "<=",
    "and",
    " or ",
    "not ",
    "~",
    "max",
    "log",
    "²",
    "\0",
]


@settings(max_examples=1000)
@given(st.lists(st.sampled_from(PIECES), max_size=14).map("".join) | st.text(max_size=20))
@example("a > ٣")
@example("²>1")
def test_any_text_gives_an_event_or_an_input_error(text):
    try:
        result = holds(text)
    except bm.InputError as error:
        assert "at character" in str(error)
    else:
        assert (result.dtype, result.shape) == (bool, (300,))


def test_objects_and_text_are_the_same_events():
    fit = fixed_fit("logistic", 3)
    built = bm.all_above({"x1": 100, "x2": 200}) & ~bm.any_above({"x3": 900})
    assert (
        fit.probability(built).value == fit.probability("x1 > 100 and x2 > 200 and x3 <= 900").value
    )


@pytest.mark.parametrize(
    ("event", "cause"),
    [
        (lambda: bm.region(lambda x: x["x1"] + 1), "boolean"),
        (lambda: bm.region(lambda x: x["depth"] > 1), "depth"),
        (lambda: bm.all_above({"depth": 1}), "Unknown column"),
        (lambda: bm.all_above({"x1": np.nan}), "finite"),
        (lambda: bm.all_above({"x1": 1}) and bm.all_above({"x2": 1}), "Join event objects"),
        (lambda: 5, "must be text"),
    ],
)
def test_bad_event_objects(event, cause):
    with pytest.raises(bm.InputError, match=cause):
        fixed_fit("logistic", 2).probability(event())
