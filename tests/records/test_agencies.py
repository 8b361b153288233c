"""Records as agencies publish them. The files in ``layouts`` are made up."""

import json
import os
import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import bayesmev as bm
from bayesmev import cli
from tests.helpers import ROOT, gumbel_rows

MADE_UP = ROOT / "tests" / "layouts"
REAL = Path(os.environ.get("BAYESMEV_DATA", ROOT.parent / "shared" / "data")) / "agency"
UNDECLARED = ("code_not_flagged.csv", "code_is_majority.csv")


def listed(folder):
    if not folder.exists():
        return [pytest.param(None, None, marks=pytest.mark.skip(reason=f"{folder} is absent"))]
    found = json.loads((folder / "expected.json").read_text("utf-8"))
    return [pytest.param(folder / name, facts, id=name) for name, facts in found.items()]


@pytest.fixture
def read(tmp_path):
    def written(content, **options):
        (tmp_path / "table.txt").write_text(content, "utf-8")
        return bm.read_table(tmp_path / "table.txt", **options)

    return written


def stamps(table):
    return [f"{time:%Y-%m-%d %H:%M}" for time in table.index]


@pytest.mark.filterwarnings("ignore:.*peak_tm", "ignore:Some dates have no day")
@pytest.mark.parametrize(("path", "facts"), listed(MADE_UP) + listed(REAL))
def test_each_layout(path, facts):
    options = {"na_values": facts["missing_codes"]} if path.name in UNDECLARED else {}
    table = bm.read_table(path, **facts.get("options", {}), **options)
    ends = len(table), str(table.index[0]), str(table.index[-1])
    assert ends == (facts["rows"], facts["index_start"], facts["index_end"])
    assert table.attrs["units"] == facts.get("units", table.attrs["units"])
    for name, column in facts["columns"].items():
        # That file has no headings, so nothing in it calls the column "flow".
        values = table["x5" if path.name == "camels_flow.txt" else name]
        assert values.count() == column["count"]
        assert not column["count"] or values.mean() == pytest.approx(column["mean"], abs=1e-6)


@pytest.mark.parametrize(("name", "code"), list(zip(UNDECLARED, ["-99.9999", "99"], strict=True)))
def test_a_sample_names_a_code_that_the_file_does_not_declare(name, code):
    with pytest.warns(bm.FitWarning, match=rf"na_values={code}\.$"):
        bm.diagnostics.tail_dependence(bm.read_table(MADE_UP / name), [0.5])
    assert float(code) not in bm.read_table(MADE_UP / name, na_values=float(code)).to_numpy()


@pytest.mark.parametrize("code", [-99, -999.0, 9999, 1e20, -32768])
def test_codes_beside_and_among_large_flows(code):
    flows = np.exp(gumbel_rows(3000) + 7).round()
    flows.iloc[::100, 0] = code
    with pytest.warns(bm.FitWarning, match="looks like a code"):
        bm.diagnostics.tail_dependence(flows)


def test_true_values_of_99_are_not_suspected():
    humidity = np.minimum(80 + 6 * gumbel_rows(3000), 99).round()
    assert bm.diagnostics.tail_dependence(humidity, [0.8])["chi"].item() > 0


@pytest.mark.parametrize(
    ("line", "missing"),
    [
        ("# Missing values are coded as -999", {"a": {"-999": 1}, "b": {"-999": 1}}),
        ("-999 = no data", {"a": {"-999": 1}, "b": {"-999": 1}}),
        ("NODATA_value -999.0", {"a": {"-999": 1}, "b": {"-999": 1}}),
        ("# b = humidity (99 = missing)", {"b": {"99": 1}}),
        ("# c = cloud (99 = missing)", {}),
        ("# Missing days: 99", {}),
        ("# 1 = missing, 2 = doubtful", {}),
        ("# Missing values have the quality code 2", {}),
        ("# Altitude: -999", {}),
    ],
)
def test_declared_codes_are_counted(read, line, missing):
    table = read(f"{line}\ndate,a,b\n2020-01-01,-999,99\n2020-01-02,99,-999\n2020-01-03,1,2\n")
    assert table.attrs["missing"] == missing
    assert table.isna().sum().sum() == len(missing)


@pytest.mark.parametrize(
    ("heading", "first", "second"),
    [
        ("Jahr;Monat;Tag;Stunde;v", "2020;12;31;23;1", "2020;12;31;24;2"),
        ("day,month,year,hour,minute,v", "31,Dec,2020,23,0,1", "1,Jan,2021,0,0,2"),
        ("YEAR,DOY,HR,v", "2020,366,23,1", "2021,1,0,2"),
        ("Date,Time,v", "31.12.2020,2300,1", "31.12.2020,2400,2"),
        ("Date,Hour Ending,v", "12/31/2020,23,1", "12/31/2020,24,2"),
        ("MESS_DATUM;v", "2020123123;1", "2020123124;2"),
        ("t,v", "2020-12-31T23,1", "2021-01-01T00,2"),
        ("t,v", "2020-12-31 23:00,1", "2020-12-31 24:00,2"),
        ("t,tz,v", "2021-01-01 00:00,CET,1", "2021-01-01 02:00,EET,2"),
        ("t,Time zone,v", "2020-12-31 19:30,-03:30,1", "2021-01-01 05:30,+0530,2"),
        ("t,timezone,v", "2021-01-01 08:00,Asia/Tokyo,1", "2021-01-01 09:00,Asia/Tokyo,2"),
        ("Start,2020-12-31\nTime zone,UTC\nDate,v", "2020-12-31 23:00,1", "2021-01-01 00:00,2"),
        ("% Gauge 7\n% year month day hour v", "2020 12 31 23 1", "2021 1 1 0 2"),
        ("Klein, A., 2002, 22\n01-10 DATE: day, hour\nDATE,v", "2020123123,1", "2021010100,2"),
        ("Gauge 7\n# year mo dy hr v", "2020 12 31\t23 1", "2021  1  1\t0 2"),
    ],
)
def test_every_way_to_write_the_turn_of_the_year(read, heading, first, second):
    table = read(f"{heading}\n{first}\n{second}\n")
    assert stamps(table) == ["2020-12-31 23:00", "2021-01-01 00:00"]
    assert table.to_dict("list") == {"v": [1, 2]}


@pytest.mark.parametrize(
    ("content", "options", "first"),
    [
        ("year,month,v\n2020,2,1\n2020,3,2\n", {"time": "year,month"}, "2020-02-01 00:00"),
        ("year,v\n2020,1\n2021,2\n", {"time": "year"}, "2020-01-01 00:00"),
        ("a,v\n20200213,1\n20200214,2\n", {"time": "a"}, "2020-02-13 00:00"),
        ("time,v\n1581552000,1\n1581555600,2\n", {"date_format": "unix"}, "2020-02-13 00:00"),
        (
            "date,hour,v\n2020-02-13,5,1\n2020-02-14,9,2\n",
            {"time": ["date", "hour"]},
            "2020-02-13 05:00",
        ),
        (
            "t,tz,v\n2020-02-13 00:00,CST,1\n2020-02-13 01:00,CST,2\n",
            {"time": ["t", "tz"]},
            "2020-02-13 06:00",
        ),
    ],
)
def test_time_that_is_not_used_is_named_with_advice_that_works(read, content, options, first):
    with pytest.warns(bm.FitWarning, match="like time.*time=.*date_format="):
        read(content)
    assert stamps(read(content, **options))[0] == first
    assert read(content, time=False).index.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("year,month,day,v\n2021,2,28,1\n2021,2,29,2\n", "Line 3.*not a date"),
        ("date,hour,v\n2021-02-13,1,1\n2021-02-13,25,2\n", "Line 3.*not a time of day"),
        ("d,t,v\n2021-02-13,01:00,1\n2021-02-13,,2\n", "Line 3.*not a time of day"),
        ("d,v\n2021-02-13,1\nunknown,2\n2021-02-15,3\n2021-02-16,4\n2021-02-17,4\n", "Line 3"),
        ("d,v\n,1\n2021-02-15,3\n2021-02-16,4\n2021-02-17,4\n", "Line 2"),
        ("date,v\n2021-02-13,1\n2021-02-14,T\n2021-02-15,3\n", "'T'.*na_values"),
        ("Date,Hour,v\n01/02/2021,1,1\n01/02/2021,2,2\n", "dayfirst"),
    ],
)
def test_what_is_unclear_is_still_refused(read, content, cause):
    with pytest.raises(bm.InputError, match=cause):
        read(content)


@pytest.mark.parametrize("word", ["#DIV/0!", "InVld"])
def test_errors_and_status_words_are_reported(read, word):
    content = f"a,b\n1,2\n3,{word}\n5,6\n"
    with pytest.warns(bm.FitWarning, match="Line 3, column 'b'.*na_values="):
        assert read(content).attrs["missing"] == {"b": {word: 1}}
    assert read(content, na_values=word)["b"].count() == 2


def test_a_workbook_reports_its_errors(tmp_path):
    book = openpyxl.Workbook()
    for row in (["a", "b"], [1, 2], [3, "#DIV/0!"], [5, 6]):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    with pytest.warns(bm.FitWarning, match="Line 3, column 'b', holds '#DIV/0!'"):
        assert bm.read_table(tmp_path / "a.xlsx")["b"].count() == 2


def test_values_that_an_agency_rejects_are_left_out_and_counted(read):
    rows = "2020/01/01 00:00:00 1.5 1 1\n2020/01/01 01:00:00 9.5 4 0\n"
    assert read(f"# NULL VALUE -99.9999\n{rows}").attrs["missing"] == {
        "x3": {"marked as not for use": 1}
    }
    month = "ZZX00000001202102PRCP" + "   10  6" * 26 + " 9000 G6" + "-9999   " * 4
    table = read(month + "\n")
    assert (len(table), table["PRCP"].max(), table.attrs["units"]) == (28, 10, {"PRCP": "0.1 mm"})
    assert table.attrs["missing"] == {"PRCP": {"-9999": 1, "failed a quality check": 1}}


def test_a_preamble_without_headings(read):
    preamble = "station,id,39001\nstation,name,Kingston\ndata,first,2020-01-10\n"
    content = preamble + "".join(f"2020-01-1{day},{day}.5\n" for day in range(9))
    with pytest.raises(bm.InputError, match="header=False"):
        read(content)
    assert read(content, header=False)["x2"].sum() == 40.5


def test_a_wave_period_is_no_time_zone(read):
    assert list(read("time,Tz\n2020-01-01 00:00,5\n2020-01-01 01:00,6\n")) == ["Tz"]


def test_variables_of_one_name_take_their_sites(read):
    table = read(
        "Site Name,,Leeds,,York,\nDate,Time,NO2,Status,NO2,Status\n"
        + "".join(f"2020-01-01,0{h}:00,1,V,2,V\n" for h in (1, 2, 3))
    )
    assert list(table) == ["NO2 Leeds", "Status", "NO2 York", "Status.1"]


def test_no_option_is_passed_over_in_silence(read, tmp_path):
    for option in ({"sheet": 0}, {"dayfirst": True}, {"date_format": "%Y"}):
        with pytest.raises(bm.InputError, match=f"{next(iter(option))}= cannot be used"):
            read("a,b\n1,2\n3,4\n", **option)
    with pytest.warns(bm.FitWarning, match=r"No values are left in \['b'\]"):
        read("a,b\n1,0\n3,0\n", na_values=0)
    timed = pd.DataFrame({"a": [1.0, 2.0]}, pd.date_range("2020", periods=2, name="t"))
    timed.to_parquet(tmp_path / "a")
    assert bm.read_table(tmp_path / "a", time="t").index.equals(timed.index)
    assert bm.read_table(tmp_path / "a", time=False).index.tolist() == [0, 1]


LONG = "date,site,x,y\n" + "".join(
    f"2020-01-{day:02},{site},{day * k},{k}\n"
    for k, site in ((1, "007"), (2, "01"))
    for day in range(1, 9)
)


def test_a_long_table_is_widened(read):
    with pytest.warns(bm.FitWarning, match="by='site'"):
        long = read(LONG, columns=["x", "y"])
    with pytest.warns(bm.FitWarning):
        bare = pd.DataFrame(read(LONG).to_dict("series"))
    for table in (long, bare):
        with pytest.raises(bm.InputError, match="by='site'"):
            bm.ThresholdExcesses(table)
    assert read(LONG, by="site", columns="x").iloc[2].to_dict() == {"007": 3, "01": 6}
    assert list(read(LONG, by="site")) == ["x 007", "x 01", "y 007", "y 01"]
    twice = LONG + "2020-01-03,007,5,1\n2020-01-09,007,,1\n"
    with pytest.raises(bm.InputError, match=r"'007' has more than one row.*combine="):
        read(twice, by="site")
    summed = read(twice, by="site", columns="x", combine="sum")["007"]
    np.testing.assert_array_equal(summed.iloc[[2, -1]], [8, np.nan])


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day"])
@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_netcdf_of_stations_in_any_calendar(tmp_path, calendar, engine):
    time = xr.date_range("2000", periods=1500, calendar=calendar)
    values = gumbel_rows(1500).to_numpy().T
    variables = {
        "flow": (("station", "time"), values, {"units": "m3/s"}),
        "area": ("station", [1, 2.0]),
    }
    variables |= {
        "rain": (("time", "station"), 2 * values.T),
        "name": ("station", [b"Aire", b"Ouse"]),
    }
    xr.Dataset(variables, {"time": time}).to_netcdf(tmp_path / "a.nc", engine=engine)
    assert sorted(bm.read_table(tmp_path / "a.nc")) == [
        "flow Aire",
        "flow Ouse",
        "rain Aire",
        "rain Ouse",
    ]
    with pytest.raises(bm.InputError, match="do not vary in time"):
        bm.read_table(tmp_path / "a.nc", ["flow", "area"])
    flows = bm.read_table(tmp_path / "a.nc", "flow")
    np.testing.assert_array_equal(flows[["Aire", "Ouse"]].T, values)
    assert flows.attrs["units"] == {"Aire": "m3/s", "Ouse": "m3/s"}
    days = {"standard": 365.25, "noleap": 365, "360_day": 360}[calendar]
    assert bm.ThresholdExcesses(flows).per_year == pytest.approx(days)
    assert bm.align(flows, "5D")["Aire"].max() == values[0].max()


@pytest.mark.parametrize(
    "form",
    [
        {},
        {"sep": ";", "decimal": ","},
        {"date_format": "%d/%m/%Y %H:%M"},
        {"quoting": 2},
        {"sep": " "},
    ],
)
def test_a_long_file_reads_as_a_short_one_does(read, form):
    table = (
        gumbel_rows(5000)
        .round(4)
        .set_axis(pd.date_range("2020", periods=5000, freq="h", name="t", unit="us"))
    )
    table.iloc[7::90, 1] = np.nan
    content = table.to_csv(na_rep="NA", **form)
    pd.testing.assert_frame_equal(read(content), table, check_freq=False, check_exact=True)
    lines = content.splitlines()
    lines[4001] += "x"
    with pytest.raises(bm.InputError, match="line 4002"):
        read("\n".join(lines))


def test_the_command_line_widens_and_aligns(tmp_path, capsys):
    rows = gumbel_rows(6000).set_axis(pd.date_range("2000", periods=6000, freq="6h"))
    long = rows.rename(columns={"a": "West Bay"}).melt(var_name="site", ignore_index=False)
    long = long.assign(p=long.index.strftime("%Y%m%d"), q=long.index.hour)
    long.to_csv(tmp_path / "long.csv", index=False)
    command = ["report", str(tmp_path / "long.csv"), "--time", "p,q", "--method", "mle", "--json"]
    command += ["--families", "logistic", "-o", str(tmp_path / "a.html")]
    assert cli.main(command) == 1
    assert "--by 'site'" in capsys.readouterr().err
    command += ["--by", "site", "--step", "1D", "-e"]
    assert cli.main([*command, "West Bay > 5"]) == 1
    assert "as in `West Bay`" in capsys.readouterr().err
    assert cli.main([*command, "`West Bay` > 5"]) == 0
    daily = (rows["a"].resample("D").max() > 5).mean()
    answer = json.loads(capsys.readouterr().out)["answers"][0]
    assert answer["value"] == pytest.approx(daily, rel=0.2)


@pytest.mark.parametrize("name", ["Стік", "波高", "\U00013000\U00013001"])
def test_names_in_other_scripts_give_one_warning_at_most(name):
    from matplotlib.figure import Figure

    data = gumbel_rows(500).rename(columns={"a": name})
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        ax = bm.plots.chi(data, ax=Figure().add_subplot())
        ax.figure.draw_without_rendering()
    drawn = name in ax.get_title("left")
    assert [each.category for each in seen] == [bm.FitWarning] * (not drawn)
    assert drawn or name != "Стік"
