"""The CSV files that the package writes."""

import csv
import zipfile

import pandas as pd
import pytest

import bayesmev as bm
from bayesmev._core.writing import distinct, write_csv
from tests.helpers import allow_warnings, gaussian_rows, in_new_process


def cells(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


def contour_of(names):
    rows = gaussian_rows(2000, 0.5).set_axis(names, axis=1)
    return bm.fit_mle(bm.ThresholdExcesses(rows, per_year=100), "gaussian").contour(years=5)


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-A1", "@SUM(1)", " =1", "-1+1"])
def test_text_is_no_formula_and_numbers_stay_numbers(text, tmp_path):
    table = pd.DataFrame({text: [-1.5, 2], "mixed": [text, -3], "words": ["-4e2", "a-b"]})
    write_csv(table, tmp_path / "t.csv")
    assert cells(tmp_path / "t.csv") == [
        [f"'{text}", "mixed", "words"],
        ["-1.5", f"'{text}", "-4e2"],
        ["2.0", "-3", "a-b"],
    ]
    assert table["mixed"][0] == text


def test_headings_stay_distinct_once_disarmed(tmp_path):
    write_csv(pd.DataFrame([[1, 2, 3]], columns=["=a", "'=a", "b;=c"]), tmp_path / "t.csv")
    assert cells(tmp_path / "t.csv")[0] == ["'=a", "'=a_2", "b;'=c"]
    assert distinct(["a", "a", "a_2"]) == ["a", "a_3", "a_2"]


@pytest.mark.parametrize(
    ("suffix", "start"),
    [("gz", b"\x1f\x8b"), ("GZ", b"\x1f\x8b"), ("bz2", b"BZh"), ("xz", b"\xfd7z"), ("zip", b"PK")],
)
def test_compression_follows_the_name(suffix, start, tmp_path):
    table, path = pd.DataFrame({"höhe": [-1.5, 2.0]}), tmp_path / f"t.csv.{suffix}"
    write_csv(table, path)
    assert path.read_bytes().startswith(start)
    pd.testing.assert_frame_equal(pd.read_csv(path), table)
    assert list(tmp_path.iterdir()) == [path]
    if suffix == "zip":
        with zipfile.ZipFile(path) as archive:
            assert archive.namelist() == ["t.csv"]


@pytest.mark.parametrize("name", ["t.csv.zst", "t.tar.gz", "t.xlsx"])
def test_other_formats_are_refused(name, tmp_path):
    with pytest.raises(bm.InputError, match="cannot be written as"):
        write_csv(pd.DataFrame({"a": [1]}), tmp_path / name)
    assert not list(tmp_path.iterdir())


@allow_warnings
def test_a_contours_headings(tmp_path):
    contour_of(["=1+1", "@SUM(1)"]).to_csv(tmp_path / "c.csv")
    assert [cell[:2] for cell in cells(tmp_path / "c.csv")[0]] == ["'=", "'@"] * 3
    line = contour_of(["a", "a_lower"])
    table = line.to_dataframe()
    assert list(table) == ["a", "a_lower", "a_lower_2", "a_lower_lower", "a_upper", "a_lower_upper"]
    assert table["a_lower"].equals(line.points["a_lower"])
    assert table["a_lower_2"].equals(line.lower["a"])


@pytest.mark.slow
def test_the_commands_file_keeps_a_variable_named_years(tmp_path):
    gaussian_rows(2000, 0.5).set_axis(["years", "=b"], axis=1).to_csv(
        tmp_path / "in.csv", index=False
    )
    options = ["--per-year", 100, "--draws", 50, "--contour", "years,=b", "--years", "5,10"]
    options += ["--contour-csv", tmp_path / "out.csv.gz"]
    in_new_process("from bayesmev.cli import main; main()", "assess", tmp_path / "in.csv", *options)
    table = pd.read_csv(tmp_path / "out.csv.gz")
    assert list(table)[:4] == ["years_2", "method", "years", "'=b"]
    assert set(table["years_2"]) == {5, 10}
    assert table["years"].min() < -2
