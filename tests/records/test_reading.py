"""Tables as people save them."""

import gzip

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmev as bm
from bayesmev.records.readers import reading

CLEAN = pd.DataFrame(
    {"Höhe": [1.5, 1234.25, np.nan, -0.125], "surge": [0.25, 3.0, 12.0, 1e-5]},
    pd.DatetimeIndex(["2020-01-02", "2020-01-13", "2020-02-01", "2020-03-31"], name="day").as_unit(
        "us"
    ),
)
ROWS = [["1.5", "0.25"], ["1234.25", "3"], ["", "12"], ["-0.125", "1e-5"]]


def text(
    sep=",", number=str, date="%Y-%m-%d", missing="", end="\n", before=(), after_heading=(), foot=()
):
    body = [
        [day.strftime(date), *(number(c) if c else missing for c in row)]
        for day, row in zip(CLEAN.index, ROWS, strict=True)
    ]
    lines = [*before, sep.join(["day", *CLEAN]), *after_heading, *map(sep.join, body), *foot]
    return end.join(lines) + end


def comma(cell):
    return cell.replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def written(content, **options):
        path = tmp_path / "table.dat"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return bm.read_table(path, **options)

    return written


FORMS = {
    **{
        name: text().encode(name)
        for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252")
    },
    **{f"sep {sep!r}": text(sep) for sep in ";\t|"},
    **{f"end {end!r}": text(end=end) for end in ("\r\n", "\r", "\r\r\n", "\n\n", ",\n")},
    **{f"missing {word}": text(missing=word) for word in ("NA", "n/a", "NULL", "-", "#N/A", "nan")},
    **{
        date: text(";", date=date)
        for date in (
            "%d/%m/%Y",
            "%m/%d/%y",
            "%d.%m.%Y",
            "%d-%b-%Y",
            "%B %d, %Y",
            "%Y/%m/%d",
            "%Y%m%d",
            "%m/%d/%Y 12:00 AM",
            "%a, %d %b %Y",
            "%Y-%m-%dT01:00+01:00",
        )
    },
    "spaces": text("   ", missing="NA"),
    "padding": text(" , "),
    "decimal commas": text(";", comma),
    "quoted commas": text(",", lambda c: f'"{comma(c)}"'),
    "thousands": text("\t", lambda c: c.replace("1234", "1,234")),
    "European thousands": text(";", lambda c: comma(c).replace("1234", "1.234")),
    "spaced thousands": text(";", lambda c: comma(c).replace("1234", "1\u202f234")),
    "minus sign": text(number=lambda c: c.replace("-0", "−0")),
    "wide digits": text(number=lambda c: c.replace("1.5", "１．５")),
    "title": text(before=["Newlyn, 2020", "", "Source: harbour office"]),
    "padded title": text(before=["Newlyn,,", ",,"], foot=[",,"]),
    "comments": text(before=["# exported, by hand, today"]),
    "declared separator": text(";", before=["sep=;"]),
    "units row": text(after_heading=[",m,m"]),
    "gzip": gzip.compress(text().encode()),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_equals_the_clean_file(read, form):
    pd.testing.assert_frame_equal(read(FORMS[form]), CLEAN, check_exact=True)


def test_units_footnotes_and_row_numbers(read):
    assert read(FORMS["units row"]).attrs["units"] == {"Höhe": "m", "surge": "m"}
    with pytest.warns(bm.FitWarning, match="footnote or a total"):
        pd.testing.assert_frame_equal(
            read(text(foot=["Total,1235.6,15.25", "Checked in May"])), CLEAN
        )
    for numbered in ('"","a","b"\n"1",2.5,3\n"2",4,5\n', "a b\n1 2.5 3\n2 4 5\n"):
        assert read(numbered).to_dict("list") == {"a": [2.5, 4], "b": [3, 5]}


def test_a_date_and_a_time_column_become_the_index(read):
    table = read("site,date,time,x\nA,13/01/2020,23:30,1\nA,14/01/2020,00:30,2\n")
    assert list(table.index) == list(pd.to_datetime(["2020-01-13 23:30", "2020-01-14 00:30"]))
    assert table.to_dict("list") == {"site": ["A", "A"], "x": [1, 2]}


@pytest.mark.parametrize(
    ("content", "cause", "option", "expected"),
    [
        ("t,x\n01/02/2020,1\n03/02/2020,2\n", "Line 2.*dayfirst=True", {"dayfirst": True}, [1, 2]),
        ("y,x\n1,<0.5\n2,3\n", "line 2.*'<0.5'.*below_limit=", {"below_limit": "half"}, [0.25, 3]),
        ("y;x\n1;1,234\n2;2,500\n", "line 2.*decimal=", {"decimal": ","}, [1.234, 2.5]),
        ("y;x\n1;1.234\n2;980\n", "ambiguous", {"decimal": ","}, [1234, 980]),
        (
            "y,x\n1,2\n2,broken\n3,4\n",
            "line 3.*'broken'.*na_values=",
            {"na_values": ["broken"]},
            [2, np.nan, 4],
        ),
        ("date,x\n43832,1\n43833.5,2\n", "day number.*excel", {"date_format": "excel"}, [1, 2]),
        ("1,2\n3,4\n", "header=False", {"header": False}, [2, 4]),
    ],
)
def test_an_ambiguity_names_the_option_that_settles_it(read, content, cause, option, expected):
    with pytest.raises(bm.InputError, match=cause):
        read(content)
    np.testing.assert_array_equal(read(content, **option).iloc[:, -1], expected)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no table"),
        ("a,b\n1,2\n3,4,5\n6,7\n", "Line 3 has more cells"),
        ("a,a\n1,2\n", "twice"),
        ("a;b\n1,5;2\n1.5;3\n", "mixed"),
        ("t,x\n2020-02-30,1\n", "not a date"),
        ("t,x\n13/01/2020,1\n01/14/2020,2\n", "day first"),
        ("a,b\n1,5 m\n2,6 m\n", "unit or symbol"),
        (b"PK\x03\x04junk", "damaged"),
        (b"PAR1junk", "damaged"),
        (bytes(range(256)), "not a table"),
    ],
)
def test_broken_files_are_refused(read, content, cause):
    with pytest.raises(bm.InputError, match=cause):
        read(content)


def test_excel_parquet_and_netcdf(tmp_path):
    CLEAN.to_excel(tmp_path / "a.xlsx", startrow=2, startcol=1)
    CLEAN.reset_index().to_parquet(tmp_path / "a.parquet")
    CLEAN.to_parquet(tmp_path / "b.parquet")
    dataset = xr.Dataset.from_dataframe(CLEAN)
    dataset.to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    dataset.to_dataarray("site").to_netcdf(tmp_path / "b.nc", engine="scipy")
    for path in tmp_path.iterdir():
        pd.testing.assert_frame_equal(
            bm.read_table(path), CLEAN, check_index_type=False, obj=path.name
        )


def test_several_sheets_need_a_choice(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        CLEAN.to_excel(book, sheet_name="raw")
        (2 * CLEAN).to_excel(book, sheet_name="scaled")
    with pytest.raises(bm.InputError, match="sheet="):
        bm.read_table(tmp_path / "a.xlsx")
    assert bm.read_table(tmp_path / "a.xlsx", sheet="scaled")["surge"].iloc[1] == 6


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(reading.MOST_TEXT_BYTES + 1)
    with pytest.raises(bm.InputError, match="1 GB"):
        bm.read_table(tmp_path / "huge.csv")


@pytest.mark.parametrize("name", bm.datasets.names())
def test_the_shipped_files(name):
    from tests.helpers import ROOT

    path, expected = ROOT / "data" / f"{name}.csv", bm.datasets.load(name)
    found = bm.read_table(path, time="year" if name == "port_pirie" else None)
    if name == "port_pirie":
        found.index = found.index.year.astype(int).rename("year")
    pd.testing.assert_frame_equal(found, expected.astype(float), check_index_type=False)


def test_one_series_with_an_unnamed_index_as_pandas_saves_it(tmp_path):
    wave = pd.Series([1.5, 2.5, 0.5, 3.5], pd.date_range("2020", periods=4), name="wave")
    wave.to_csv(tmp_path / "wave.csv")
    assert bm.read_table(tmp_path / "wave.csv")["wave"].to_dict() == wave.to_dict()
