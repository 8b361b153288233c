"""The general rules behind the agencies' layouts, on made-up files that differ in detail."""

import csv
import io
import json
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

import bayesmev as bm
from tests.helpers import ROOT

LAYOUTS = ROOT / "tests" / "layouts"
NAN = np.nan


@pytest.fixture(params=["\n", "\r\n"], ids=["LF", "CRLF"])
def read(tmp_path, request):
    def written(content, **options):
        (tmp_path / "table.txt").write_text(content, "utf-8", newline=request.param)
        return bm.read_table(tmp_path / "table.txt", **options)

    return written


def days(table):
    return [time.strftime("%Y-%m-%d") for time in table.index]


def same(column, expected):
    np.testing.assert_array_equal(column.to_numpy(float), expected)


def daily(*cells, top=""):
    return f"{top}date,v\n" + "".join(f"2020-01-{13 + i},{c}\n" for i, c in enumerate(cells))


# Marks


@pytest.mark.parametrize(
    ("legend", "mark", "value"),
    [
        ("# E = estimated, S = suspect", "E", 2.5),
        ("# E = estimated, S = suspect", "S", NAN),
        ("M: measured by a second sensor", "M", 2.5),
        ("Doubtful values are marked with a *.", "*", NAN),
        ("Estimated data is marked with a * after the value.", "*", 2.5),
        ("Values flagged with x failed the checks", "x", NAN),
        ("e = estimated where the record is missing", "e", 2.5),
        ("q = good", " q", 2.5),
    ],
)
def test_the_legend_says_what_a_mark_means(read, legend, mark, value):
    same(read(daily(1.5, f"2.5{mark}", 3.5, top=f"{legend}\n"))["v"], [1.5, value, 3.5])


@pytest.mark.parametrize(("mark", "value"), [("*", 2.5), ("E", 2.5), ("M", NAN), ("N", NAN)])
def test_an_unexplained_mark_is_never_read_in_silence(read, mark, value):
    content = daily(1.5, f"2.5{mark}", 3.5)
    with pytest.warns(bm.FitWarning, match=r"does not say what the mark.*line 3.*na_values="):
        same(read(content)["v"], [1.5, value, 3.5])
    assert read(content, na_values=mark).attrs["missing"] == {"v": {f"marked {mark}": 1}}


def test_an_unknown_mark_is_refused_and_names_are_not_marks(read):
    with pytest.raises(bm.InputError, match=r"mark 'k'.*line 3"):
        read(daily(900, "1.2k", 800))
    assert read("site,v\n12A,1\n12B,2\n13,3\n")["site"].tolist() == ["12A", "12B", "13"]


def test_a_flag_in_its_own_column_condemns_a_value(read):
    with pytest.warns(bm.FitWarning, match="calls them 'Invalid'"):
        table = read("date,v,quality\n2020-01-13,1,Good\n2020-01-14,90,Invalid\n")
    same(table["v"], [1, NAN])


MONTHLY = """Heronwick
Location: 450900E 207200N, Lat 51.761 Lon -1.262, 63 metres amsl
Estimated data is marked with a * after the value.
Missing data (more than 2 days missing in month) is marked by  ---.
Sunshine from the automatic sensor is marked with a #, otherwise it is from the glass sphere.
   yyyy  mm   tmax    tmin      af    rain     sun
              degC    degC    days      mm   hours
   2029  10    8.4*    2.7*      4*   62.8*    ---
   2029  11    3.2    -1.8      19    29.3    40.0#
   2029  12    ---     ---     ---    25.9    41.0#  Change to the new site
   2030   1    7.7    -0.6*     20    60.1    42.0#
   2030   2    9.0     1.0       2    10.0    43.0#  Provisional
   2030   3    9.5     1.5       0    11.0    44.0*  Provisional
"""


def test_months_with_marks_units_and_remarks(read):
    table = read(MONTHLY)
    assert days(table)[::5] == ["2029-10-01", "2030-03-01"]
    same(table["tmax"], [8.4, 3.2, NAN, 7.7, 9, 9.5])
    same(table["sun"], [NAN, 40, 41, 42, 43, 44])
    assert table["remarks"].iloc[2] == "Change to the new site"
    assert list(table.attrs["units"].items())[::3] == [("tmax", "degC"), ("rain", "mm")]
    with pytest.warns(bm.FitWarning, match=r"Line 14.*footnote"):
        assert len(read(MONTHLY + "Site closed\n")) == 6


@pytest.mark.parametrize("first", [0, 5, 17])
def test_remarks_on_any_share_of_the_rows(read, first):
    rows = (
        f"{2030 + k // 12} {k % 12 + 1} {k}.5" + " Not yet checked" * (k >= first)
        for k in range(20)
    )
    table = read("Station X\nYear Month Tmax\n" + "\n".join(rows))
    assert table.index.equals(pd.date_range("2030", periods=20, freq="MS"))
    assert table.count().to_dict() == {"Tmax": 20, "remarks": 20 - first}


def test_a_tide_gauge_with_points_in_its_clock_times(read):
    content = (LAYOUTS / "letters_after_numbers.txt").read_text()
    assert read(re.sub(":(..):", r".\1.", content)).equals(read(content))


def test_a_split_number_is_no_remark(read):
    with pytest.raises(bm.InputError, match="Line 3 has more cells"):
        read("a,b,flag\n1,2,ok\n3,4,5,ok\n6,7,ok\n")


# Sections

PEAKS = "13 Jan 2001,  40.125, 1.125\n02 Oct 2001,  50.250,-9999.000\n30 Sep 2003,  60.500, 1.500\n"


@pytest.mark.parametrize(
    "form",
    [
        "[STATION NUMBER]\n1\n[END]\n[AM Details]\nYear Type,Water Year,Oct\n[End]\n"
        "[AM Values]\n{}[END]\n",
        "[POT Details]\nRecord Period,01 Oct 2000,30 Sep 2003\n[END]\n[POT Values]\n{}[END]\n",
        "[Site]\nKind,River,Weir\nNull value,-9999\n\n[Floods]\n{}\n[Notes]\nChecked,by,hand\n",
        "[Header]\nmissing = -9999\n[/Header]\n[Data]\n{}[/Data]\n",
    ],
)
def test_only_the_section_of_values_is_the_table(read, form):
    table = read(form.format(PEAKS))
    assert list(table) == ["x2", "x3"]
    assert days(table) == ["2001-01-13", "2001-10-02", "2003-09-30"]
    same(table["x3"], [1.125, NAN, 1.5])


@pytest.mark.parametrize(
    ("period", "flows"),
    [
        ("2001,2001", [40.125, NAN, 60.5]),
        ("2000,2000\n2002,2002", [NAN, 50.25, NAN]),
        ("01 Jan 2001,02 Oct 2001", [NAN, NAN, 60.5]),
    ],
)
def test_rejected_periods_are_missing(read, period, flows):
    top = f"[AM Details]\nYear Type,Water Year,Oct\n[END]\n[AM Rejected]\n{period}\n[END]\n"
    with pytest.warns(bm.FitWarning, match="periods that the file rejects"):
        same(read(f"{top}[AM Values]\n{PEAKS}[END]\n")["x2"], flows)


def test_two_sections_of_values_need_a_choice(read):
    content = f"[Upstream]\n{daily(1, 2)}[Downstream]\n{daily(3, 4)}"
    with pytest.raises(bm.InputError, match=r"several tables.*\[2, 6\].*header="):
        read(content)
    same(read(content, header=6)["v"], [3, 4])


def test_small_tables_above_the_record(read):
    periods = "".join(f"20{y}-01-01 00:00:00;20{y}-12-31 23:59:59;12.5\n" for y in range(10, 16))
    rows = "".join(
        f"2020-01-{d};{d}.5;G" + ";;Ord; fler ord" * (d < 15) + "\n" for d in range(13, 29)
    )
    table = read(f"Från;Till;Höjd\n{periods}\nDatum;Regn;Kvalitet;;Tidsutsnitt:\n{rows}")
    same(table["Regn"], np.arange(13.5, 29))


# Fixed widths


def test_blank_and_touching_cells_keep_their_columns(read):
    table = read(
        "date          wave   wind  press\n"
        "2020-01-13     1.5   12.0 1001.5\n"
        "2020-01-14           13.0 1002.5\n"
        "2020-01-15    11.5        1003.5\n"
        "2020-01-16     2.5-9999.0 1004.5\n"
        "2020-01-17     3.5    4.0\n"
        "2020-01-18     4.5    5.0  999.5\n",
        na_values=-9999,
    )
    same(table["wave"], [1.5, NAN, 11.5, 2.5, 3.5, 4.5])
    same(table["wind"], [12, 13, NAN, NAN, 4, 5])
    same(table["press"], [1001.5, 1002.5, 1003.5, 1004.5, NAN, 999.5])


def test_a_short_row_that_lines_up_with_nothing_is_named(read):
    with pytest.warns(bm.FitWarning, match="Line 3 has too few cells"):
        read("date a b\n2020-01-13 1.5 22.25\n2020-01-14 3.125\n2020-01-15 100.5 2\n")


def test_peak_cards_with_blanks_and_letters(read):
    cards = [("1871    ", 9100, "7Bm", "", ""), ("191204  ", "", "", "20.10", "2")]
    cards += [("20020602", 1234567, "2,5", "9.90", "1,3"), ("20030206", 45.5, "C", "10.6", "")]
    rows = "".join(f"3{'01234500':15}{d}{q:>7}{c:12}{h:>8}{k}\n" for d, q, c, h, k in cards)
    for top in ("", "Z01234500                       USGS\nN01234500       OTTER RIVER\n"):
        with pytest.warns(bm.FitWarning, match="no day or no month"):
            table = read(top + rows)
        assert days(table) == ["1871-01-01", "1912-04-01", "2002-06-02", "2003-02-06"]
        same(table["peak_va"], [9100, NAN, 1234567, 45.5])
        same(table["gage_ht"], [NAN, 20.1, 9.9, 10.6])


@pytest.mark.parametrize("width", [5, 6])
def test_half_days_under_a_heading_for_each_year(read, width):
    levels, lines = np.r_[-1200:-1176, 9999, 10001:10024], []
    for k, (year, month, day) in enumerate([(2030, 12, 31), (2031, 1, 1)]):
        lines.append(f"999A Ottermere          Nowhere {year} 06592N 158146E 0000 1 00000R MM")
        for half, own in enumerate(levels[24 * k : 24 * k + 24].reshape(2, 12), 1):
            lines.append(
                f"999A Otte  {year}{month:2}{day:2}{half}" + "".join(f"{v:{width}}" for v in own)
            )
    table = read("\n".join(lines))
    assert table.index.equals(pd.date_range("2030-12-31", periods=48, freq="h"))
    same(table["level"], np.where(levels == 9999, NAN, levels))
    with pytest.raises(bm.InputError, match="Line 13 does not hold twelve"):
        read("\n".join([*lines, *lines, lines[-1][:-width]]))


# Time


@pytest.mark.parametrize(
    "dates",
    [
        ("1871-00-00", "1912-04-00", "{}-03-13"),
        ("1871", "1912-04", "{}-03-13"),
        ("1871-XX-XX", "1912-04-XX", "{}-03-13"),
        ("18710000", "19120400", "{}0313"),
        ("00/00/1871", "00/04/1912", "13/03/{}"),
        ("1871,0,0", "1912,4,0", "{},3,13"),
        ("1871,,", "1912,4,", "{},3,13"),
    ],
)
def test_unknown_months_and_days(read, dates):
    cells = [*dates[:2], *map(dates[2].format, range(1990, 2000))]
    heading = "year,month,day" if "," in dates[0] else "date"
    with pytest.warns(bm.FitWarning, match="no day or no month, as in 1871-00-00"):
        table = read(f"{heading},q\n" + "".join(f"{cell},5.5\n" for cell in cells))
    assert days(table)[:3] == ["1871-01-01", "1912-04-01", "1990-03-13"]


@pytest.mark.parametrize(
    ("heading", "form"),
    [
        ("time", "{}-{:02}-{:02}"),
        ("time", "{}-{:02}-{:02} 12:00:00"),
        ("date", "{}{:02}{:02}"),
        ("date", "{2}/{1}/{0}"),
        ("year,month,day", "{},{},{}"),
    ],
)
def test_a_360_day_calendar(read, heading, form):
    parts = [(y, m, d) for y in (2031, 2032) for m in range(1, 13) for d in range(1, 31)]
    table = read(f"{heading},tas\n" + "".join(f"{form.format(*p)},1.5\n" for p in parts))
    assert table.index.calendar == "360_day"
    assert [(t.year, t.month, t.day) for t in table.index] == parts


def test_a_calendar_without_leap_days_keeps_its_dates(read):
    dates = [
        f"{day:%Y-%m-%d}" for day in pd.date_range("2032-02-20", "2032-03-10") if day.day != 29
    ]
    assert days(read("time,v\n" + "".join(f"{day},1.5\n" for day in dates))) == dates


@pytest.mark.parametrize("slip", ["2021-02-30", "0000-00-00", "2021-00-13"])
def test_one_impossible_date_is_a_slip(read, slip):
    with pytest.raises(bm.InputError, match=r"Line 3.*not a date"):
        read(f"date,v\n2021-02-13,1\n{slip},2\n2021-03-13,3\n")


@pytest.mark.parametrize(
    ("top", "form", "middle"),
    [
        ("", "  {:.4f};  6850; 0;000", 0.5),
        ("", "{:.3f} 6850", 0.5),
        ("year,level\n", "{:.2f},6850", 0.5),
        ("time,level\n", "{:.5f},6850", 0),
    ],
)
def test_decimal_years_by_month(read, top, form, middle):
    table = read(top + "".join(form.format(2029 + (k + middle) / 12) + "\n" for k in range(26)))
    assert table.index.equals(pd.date_range("2029", periods=26, freq="MS"))
    assert (table.iloc[:, 0] == 6850).all()


def test_decimal_years_by_day_and_at_any_time(read):
    rows = "".join(f"{2032 + (k + 0.5) / 366:.4f},1.5\n" for k in range(70))
    assert read(f"time,v\n{rows}").index.equals(pd.date_range("2032", periods=70))
    table = read("when,v\n2029.2,1\n2031.5,2\n", time="when")
    assert list(map(str, table.index)) == ["2029-03-15 00:00:00", "2031-07-02 12:00:00"]
    assert list(read("level,v\n2029.2,1\n2029.3,2\n2029.7,3\n")) == ["level", "v"]


def test_annual_sea_levels(read):
    table = read(" 2029;  6970;N;000\n 2030;-99999;N;000\n 2031;  6990;Y;000\n")
    assert days(table) == ["2029-01-01", "2030-01-01", "2031-01-01"]
    same(table["x2"], [6970, NAN, 6990])


@pytest.mark.parametrize("top", [",a,b\n", "a,b\n", '"","a","b"\n'])
@pytest.mark.parametrize(("form", "step"), [("%Y%m%d", "D"), ("%Y%m", "MS"), ("%Y%m%d%H", "h")])
def test_compact_dates_are_not_row_numbers(read, top, form, step):
    index = pd.date_range("2031-02-01", periods=20, freq=step)
    table = read(top + "".join(f"{time:{form}},1.5,2.5\n" for time in index))
    assert table.index.equals(index)
    assert list(table) == ["a", "b"]


@pytest.mark.parametrize("form", ["{}.0", "{:,}"])
def test_compact_dates_that_a_spreadsheet_took_for_numbers(read, form):
    rows = "".join(f"{form.format(20310213 + k)}\t1.5\n" for k in range(3))
    assert days(read(f"date\tv\n{rows}")) == ["2031-02-13", "2031-02-14", "2031-02-15"]


@pytest.mark.parametrize(("form", "step"), [("%Y%m%d", "D"), ("%Y%m", "MS")])
@pytest.mark.parametrize("end", [", Inc.", ", Heron, Inc."])
def test_a_sentence_with_commas_is_no_heading(read, form, step, end):
    index = pd.date_range("2031-02-01", periods=20, freq=step)
    rows = "".join(f"{time:{form}},  1.5, -2.5\n" for time in index)
    table = read(f"These returns were made up by Otter{end}\n\n,a,b\n{rows}")
    assert (list(table), table.index.equals(index)) == (["a", "b"], True)


def test_one_letter_headings_name_the_time_only_in_their_order(read):
    assert (
        str(read("Y M D H v\n2031 2 13 0 1.5\n2031 2 13 3 2.5\n").index[1]) == "2031-02-13 03:00:00"
    )
    assert list(read("YEAR M D H T\n2031 2 13 2 1.5\n2031 2 14 3 2.5\n")) == ["H", "T"]


def test_a_code_that_fills_a_column_is_named_at_once():
    with pytest.warns(bm.FitWarning, match=r"'wave' holds 99 .*na_values=99\.$"):
        bm.read_table(LAYOUTS / "code_is_majority.csv")


# As spreadsheets save them

SEPARATORS = {
    "compact_dates_blank_heading.csv": ",",
    "decimal_years.rlrdata": ";",
    "notes_beside_rows.csv": ";",
    "rdb_zero_month_or_day.txt": "\t",
    "rdb_ice_eqp.txt": "\t",
    "sections_annual_maxima.am": ",",
    "sections_peaks_and_gaps.pt": ",",
    "letters_after_numbers.txt": None,
    "marks_and_provisional.txt": None,
    "one_letter_date_headings.txt": None,
    "two_hash_rows_mm.txt": None,
    "cards_with_fused_codes.txt": "\0",
    "twelve_hours_a_line.dat": "\0",
}


def typed(cell):
    if not re.fullmatch(r" *-?[0-9]+(\.[0-9]*)? *", cell):
        return cell
    return float(cell) if "." in cell else int(cell)


@pytest.mark.filterwarnings("ignore:Some dates have no day")
@pytest.mark.parametrize("form", ["xlsx", ",", ";", "\t"])
@pytest.mark.parametrize("name", SEPARATORS)
def test_a_layout_saved_by_a_spreadsheet(tmp_path, name, form):
    lines = (LAYOUTS / name).read_text("utf-8-sig").splitlines()
    rows = [[typed(cell) for cell in line.split(SEPARATORS[name])] for line in lines]
    if form == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(tmp_path / "saved")
    else:
        text, width = io.StringIO(), max(map(len, rows))
        for row in rows:
            cells = [
                str(c).replace(".", ",") if form == ";" and type(c) is float else c for c in row
            ]
            csv.writer(text, delimiter=form).writerow(cells + [""] * (width - len(row)))
        (tmp_path / "saved").write_text(text.getvalue(), "utf-8-sig", newline="")
    facts = json.loads((LAYOUTS / "expected.json").read_text("utf-8"))[name]
    table = bm.read_table(tmp_path / "saved")
    assert (len(table), str(table.index[-1])) == (facts["rows"], facts["index_end"])
    for column, own in facts["columns"].items():
        assert table[column].count() == own["count"]
        assert table[column].mean() == pytest.approx(own["mean"], abs=1e-6)


MONTHS = "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC"


def by_month(heading, leads, width=12):
    rows = (
        " ".join([lead, *(str(20 * i + j + 1) for j in range(width))])
        for i, lead in enumerate(leads)
    )
    return "\n".join([heading, *rows, ""])


@pytest.mark.parametrize(
    "heading", [f"YEAR {MONTHS}", "Jahr Jan Feb Mär Apr Mai Juni Juli Aug Sept Okt Nov Dez"]
)
def test_a_column_for_each_month_is_one_series(read, heading, tmp_path):
    table = read(by_month(heading, ["1990", "1991"]), na_values=[32])
    assert table.index.equals(pd.date_range("1990", periods=24, freq="MS"))
    same(table["value"], [*range(1, 13), *range(21, 32), NAN])
    assert table.attrs["missing"] == {"value": {"32": 1}}
    read(by_month(heading, ["1990", "1991"]), time=False).astype(int).to_parquet(tmp_path / "t")
    pd.testing.assert_frame_equal(bm.read_table(tmp_path / "t", na_values=[32]), table)


def test_months_can_be_chosen_and_totals_are_not_months(read):
    text = by_month(f"YEAR {MONTHS} ANN", ["1990", "1991"], 13)
    same(read(text, columns=["JUL"])["JUL"], [7, 27])
    with pytest.warns(bm.FitWarning, match="'ANN'.* left out"):
        assert len(read(text)) == 24


def test_months_go_with_days_and_with_stations(read):
    with pytest.warns(bm.FitWarning, match="6 values on days that do not exist"):
        table = read(by_month(f"YEAR DAY {MONTHS}", ["1990 30", "1990 31"]))
    assert table["value"]["1990-07-31"] == 27
    leads = ["Aire 1990", "Aire 1991", "Ouse 1990", "Ouse 1991"]
    table = read(by_month(f"site YEAR {MONTHS}", leads), by="site")
    assert table.loc["1991-07-01"].tolist() == [27, 67]


def test_july_is_no_julian_day_where_the_years_are_unclear(read):
    with pytest.warns(bm.FitWarning, match="no time index"):
        same(read(by_month("YR JUL AUG", ["90", "91"], 2))["JUL"], [1, 21])


def test_the_year_of_a_water_year_is_not_guessed(read):
    heading = "YEAR OCT NOV DEC JAN FEB MAR APR MAY JUN JUL AUG SEP"
    with pytest.warns(bm.FitWarning, match="run past December"):
        same(read(by_month(heading, ["1990", "1991"]))["JUL"], [10, 30])


def test_brackets_are_never_read_without_a_word(read):
    levels = ("1.2", "(1.4)", "1.3", "1.1", "1.5", "1.6")
    with pytest.raises(bm.InputError, match="what brackets mean"):
        read(daily(*levels))
    assert np.isnan(read(daily(*levels), na_values=["()"])["v"].iloc[1])
    for top, value in {
        "# () = estimated": 1.4,
        "# () = negative": -1.4,
        "# Values in parentheses are doubtful": NAN,
    }.items():
        same(read(daily(*levels, top=f"{top}\n"))["v"][1:2], [value])
    for cells, value in {("-1.2", "(1.4)", "2"): 1.4, ("1.2", "(1.4)", "(2)"): -1.4}.items():
        with pytest.warns(bm.FitWarning, match="what brackets mean"):
            assert read(daily(*cells))["v"].iloc[1] == value


@pytest.mark.parametrize("word", ["Missing", "Bad data", "Invalid", "REJECTED", "Suspect"])
@pytest.mark.parametrize(
    ("heading", "row"),
    [
        ("v,status", "{v},{flag}"),
        ("QualityCode,v", "{flag},{v}"),
        ("v,unit,quality", "{v},ft,{flag}"),
        ("v,w,v_qc,w_qc", "{v},7,{flag},Good"),
    ],
)
def test_flags_are_heeded_wherever_they_stand(read, heading, row, word, tmp_path):
    rows = [row.format(v=1.5, flag="Good"), row.format(v=90, flag=word)]
    text = daily(*rows).replace("date,v", f"date,{heading}")
    pd.read_csv(io.StringIO(text)).to_parquet(tmp_path / "t")
    for reading in (lambda: read(text), lambda: bm.read_table(tmp_path / "t")):
        with pytest.warns(bm.FitWarning, match=f"calls them '{word}'"):
            table = reading()
        same(table["v"], [1.5, 90 if word == "Suspect" else NAN])
        assert "w" not in table or table["w"].count() == 2


@pytest.mark.parametrize("heading", [",v", "v"])
def test_years_under_no_heading_are_not_row_numbers(read, heading):
    with pytest.warns(bm.FitWarning, match="'year'.* looks like time"):
        table = read(f"{heading},w\n1990,1.5,2\n1991,2.5,3\n1992,3.5,4\n")
    same(table["year"], [1990, 1991, 1992])
    assert list(read(",date,v\n1990,2020-01-13,1\n1991,2020-01-14,2\n")) == ["v"]


@pytest.mark.parametrize("heading", ["date", ""])
def test_dates_saved_as_exponents_are_restored_or_named(read, heading):
    table = read(f"{heading},v,w\n2.0200109E+07,1,4\n2.020011E+07,2,5\n2.0200111E+07,3,6\n")
    assert days(table) == ["2020-01-09", "2020-01-10", "2020-01-11"]
    with pytest.warns(bm.FitWarning, match="dates that a spreadsheet wrote as numbers"):
        table = read(f"{heading},v,w\n2.02E+11,1,4\n2.02E+11,2,5\n2.02E+11,3,6\n")
    assert isinstance(table.index, pd.RangeIndex)
