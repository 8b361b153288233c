"""No reading option is ignored, and no two units are joined."""

import inspect
from collections import defaultdict

import pandas as pd
import pytest

import bayesmev as bm
from bayesmev.cli import reading
from bayesmev.records.units import same_unit
from tests.helpers import ROOT

LAYOUTS = ROOT / "tests" / "layouts"
TABLE = pd.DataFrame(
    {"a": [1.5, 2.5, 3.5], "b": [4.5, 5.5, 6.5]}, pd.date_range("2020-01-13", periods=3, name="t")
)
# Each is wrong for every file here, so to obey it is to fail.
WRONG = {
    "columns": "absent",
    "time": "absent",
    "sheet": "absent",
    "header": 999,
    "encoding": "utf-32",
    "sep": "|",
    "decimal": ",",
    "date_format": "%H",
    "by": "absent",
    "combine": "",
    "below_limit": "",
    "dayfirst": "no",
}
WRITERS = {
    "csv": TABLE.to_csv,
    "xlsx": lambda path: TABLE.to_excel(path),
    "parquet": TABLE.to_parquet,
    "nc": lambda path: TABLE.to_xarray().to_netcdf(path, engine="h5netcdf"),
}
CARDS = ["fixed_width_months.dly", "cards_with_fused_codes.txt", "twelve_hours_a_line.dat"]


def file_of(kind, folder):
    if kind in CARDS:
        return LAYOUTS / kind
    WRITERS[kind](folder / f"table.{kind}")
    return folder / f"table.{kind}"


@pytest.mark.parametrize("kind", [*WRITERS, *CARDS])
def test_every_option_acts_or_is_refused(tmp_path, kind):
    assert {*WRONG, "path", "na_values"} == set(inspect.signature(bm.read_table).parameters)
    path = file_of(kind, tmp_path)
    for name, value in WRONG.items():
        with pytest.raises(bm.InputError):
            bm.read_table(path, **{name: value})
    column = bm.read_table(path).select_dtypes("number").iloc[:, 0]
    assert bm.read_table(path, na_values=column.max())[column.name].max() < column.max()
    assert isinstance(bm.read_table(path, time=False).index, pd.RangeIndex)


@pytest.mark.parametrize("kind", ["parquet", "nc", *CARDS])
@pytest.mark.parametrize("option", [{"decimal": "."}, {"below_limit": "half"}, {"dayfirst": True}])
def test_options_for_text_are_refused_where_there_is_none(tmp_path, kind, option):
    with pytest.raises(bm.InputError, match=f"{next(iter(option))}= cannot be used"):
        bm.read_table(file_of(kind, tmp_path), **option)


def test_options_for_text_act_on_the_text_in_parquet(tmp_path):
    TABLE.assign(a=["<1,5", "2,5", "3,5"]).to_parquet(tmp_path / "a")
    table = bm.read_table(tmp_path / "a", decimal=",", below_limit="half")
    assert table["a"].tolist() == [0.75, 2.5, 3.5]


def test_options_for_dates_need_dates(tmp_path):
    with pytest.raises(bm.InputError, match="date_format= cannot be used"):
        bm.read_table(LAYOUTS / "year_month_day_hour.csv", date_format="%Y")
    TABLE.to_csv(tmp_path / "a", index=False)
    with pytest.raises(bm.InputError, match="No column of times"):
        bm.read_table(tmp_path / "a", time=True)


def command_reads(*files, **flags):
    return reading.read([str(file) for file in files], defaultdict(lambda: None, flags), None)


def test_a_flag_must_serve_some_file(tmp_path):
    TABLE[["a"]].to_csv(tmp_path / "a.csv")
    TABLE[["b"]].to_parquet(tmp_path / "b.parquet")
    files = tmp_path / "a.csv", tmp_path / "b.parquet"
    assert list(command_reads(*files, sep=",")) == ["a", "b"]
    with pytest.raises(bm.InputError, match="sheet= cannot be used, as none of the files"):
        command_reads(*files, sep=",", sheet="1")
    with pytest.raises(bm.InputError, match="sep= cannot be used, as this is a shipped"):
        command_reads("wavesurge", sep=",")
    with pytest.raises(bm.InputError, match="--totals cannot be used"):
        command_reads(files[0], totals="a")


def periods(folder, *headings):
    for year, heading in enumerate(headings, 2020):
        rows = "".join(f"{year}-01-{day},{day}.5\n" for day in (13, 14, 15))
        (folder / f"{year}.csv").write_text(f"time,{heading}\n{rows}", "utf-8")
    return sorted(folder.iterdir())


@pytest.mark.parametrize(
    "headings",
    [("Hs\nUTC,m", "Hs\nUTC,ft"), ("Hs (m)", "Hs [ft]"), ("Hs", "Hs\nUTC,m", "Hs (ft)")],
)
def test_metres_are_not_joined_to_feet(tmp_path, headings):
    with pytest.raises(bm.InputError, match=r"'Hs' is 'm' in .*csv', but 'ft' in .*csv"):
        command_reads(*periods(tmp_path, *headings))


@pytest.mark.parametrize("step", [None, "1D"])
@pytest.mark.parametrize(
    ("headings", "name"),
    [(("Hs\nUTC,m", "Hs\nUTC,metres"), "Hs"), (("Hs (m)", "Hs (Meters)"), "Hs (m)")],
)
def test_one_unit_in_two_spellings_joins_and_survives(tmp_path, headings, name, step):
    table = command_reads(*periods(tmp_path, *headings), step=step)
    assert (table[name].count(), table.attrs["units"]) == (6, {name: "m"})


def test_a_unit_that_one_file_lacks_is_told(tmp_path, capsys):
    assert command_reads(*periods(tmp_path, "Hs", "Hs\nUTC,m")).attrs["units"] == {"Hs": "m"}
    assert "gives no unit for 'Hs'" in capsys.readouterr().err


def test_spellings_of_units():
    groups = [
        ("m", "metres", "Meter", "M"),
        ("mm", "millimetres", "MM"),
        ("ft", "feet"),
        ("m/s", "m s-1", "ms-1", "metres per second", "m s**-1"),
        ("ms",),
        ("m3/s", "m³/s", "m^3/s", "cumecs", "m3 s-1", "cubic metres per second"),
        ("cfs", "ft3/s"),
        ("°C", "degC", "degrees Celsius", "deg_C", "C"),
        ("°F", "degF"),
        ("deg", "°", "degrees"),
        ("hPa", "mbar"),
        ("µg/m³", "ug/m3", "ugm-3"),
        ("mg/m3",),
        ("mW",),
        ("MWh",),
        ("mWh",),
        ("0.1 mm",),
    ]
    every = [(unit, k) for k, group in enumerate(groups) for unit in group]
    assert [(a, b) for a, i in every for b, j in every if same_unit(a, b) != (i == j)] == []


def test_a_column_of_units_is_checked_and_kept(tmp_path):
    rows = [
        f"2020-01-{day},{site},1.5,{unit}\n" for day in (13, 14, 15) for site, unit in ("Am", "Bs")
    ]
    (path := tmp_path / "long.csv").write_text("date,site,v,unit\n" + "".join(rows))
    assert bm.read_table(path, ["v"], by="site").attrs["units"] == {"A": "m", "B": "s"}
    with pytest.raises(bm.InputError, match="'v' is 'm' in line 2, but 's' in line 3"):
        bm.read_table(path, ["v"], combine="mean")
    path.write_text("date,v,unit\n2020-01-13,1.5,m\n2020-01-14,4.5,ft\n")
    with pytest.raises(bm.InputError, match="'v' is 'm' in line 2, but 'ft' in line 3"):
        bm.read_table(path)


def test_aligning_keeps_each_series_own_unit():
    metres, feet = TABLE[["a"]].copy(), TABLE[["a"]].copy()
    metres.attrs["units"], feet.attrs["units"] = {"a": "m"}, {"a": "ft"}
    assert bm.align({"x": metres, "y": feet["a"]}).attrs["units"] == {"x": "m", "y": "ft"}
    with pytest.raises(bm.InputError, match="Two series are called 'a'"):
        bm.align([metres, feet])
