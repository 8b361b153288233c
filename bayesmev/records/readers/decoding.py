"""From a text file's bytes to a grid of cells."""

import codecs
import csv
import io
import re
from collections import Counter
from itertools import pairwise

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import compute

from bayesmev._core.errors import InputError
from bayesmev.records.readers import fixed_widths

MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Where two separators split a file equally well, the earlier one wins.
SEPARATORS = ("\t", ";", "|", ",")
SPELLINGS = {r"\t": "\t", "tab": "\t", r"\s+": " ", "space": " "}
SAMPLED_LINES = 300
MOST_COLUMNS = 20_000
MOST_CELLS = 200_000_000
SECTION_TITLE = re.compile(r"\[ *([^][]*[^\W\d][^][]*?) *\]")
WESTERN_SIGNS = "µ°²³·–—‘’“”€£§±×½¼¾‰−\xa0"


def decode(raw: bytes, encoding: str | None) -> tuple[str, str | None]:
    """The text, and the encoding if it had to be guessed."""
    marked = next((name for mark, name in MARKS if raw.startswith(mark)), None)
    head = raw[:4000]
    if marked is None and head.count(0) > len(head) / 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    guessed = None
    try:
        text = raw.decode(encoding or marked or "utf-8")
    except (LookupError, TypeError):
        raise InputError(
            f"Unknown encoding {encoding!r}; try 'utf-8', 'cp1252' or 'utf-16'."
        ) from None
    except UnicodeError as error:
        if encoding or marked:
            raise InputError(
                f"The file is not valid {encoding or marked}: {error}. Pass encoding=."
            ) from None
        guessed = _guess(raw)
        text = raw.decode(guessed, errors="replace")
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        raise InputError("The file is not a table: it is not text, Excel, Parquet or netCDF.")
    return text, guessed


def _guess(raw: bytes) -> str:
    """A table has little text to go on, so Windows' Western code page is tried first."""
    from charset_normalizer import from_bytes

    lines = b"\n".join([line for line in raw[:1_000_000].splitlines() if not line.isascii()][:200])
    western = lines.decode("cp1252", errors="replace")
    odd = [c for c in western if not (c.isascii() or c in WESTERN_SIGNS or "À" <= c <= "ÿ")]
    if not odd and not re.search("[À-ÿ]{3}", western):
        return "cp1252"
    best = from_bytes(lines * 5).best()
    return best.encoding if best else "latin-1"


def _rows(lines: list[str], separator: str) -> list[list[str]]:
    try:
        return list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"The file is not a readable table: {error}.") from None


def _detect(lines: list[str]) -> str:
    """The separator that splits nearly all lines into the same number of cells."""
    lines = [line for line in lines if line.strip() and not line.lstrip().startswith("#")]
    # Titles of sections, and the lone values under them, show no separator.
    titles = [i for i, line in enumerate(lines) if SECTION_TITLE.fullmatch(line.strip(' ",;\t'))]
    if len(titles) > 1:
        parts = [lines[a + 1 : b] for a, b in pairwise([-1, *titles, len(lines)])]
        lines = max(parts, key=lambda part: sum(map(str.isdigit, "".join(part))))
    # The line before the first of numbers is kept, as it may be the headings.
    numeric = [
        len(re.findall("[0-9]", line)) > 0.4 * len(re.findall(r"\w", line)) for line in lines
    ]
    start = next((i for i in range(len(lines) - 2) if all(numeric[i : i + 5])), 0)
    lines = lines[max(start - 1, 0) :]
    for separator in (*SEPARATORS, " "):
        rows = _rows([line.strip(" ") for line in lines], separator)
        widths = Counter(len(row) for row in rows)
        if sum(count for width, count in widths.items() if width > 1) > 0.6 * len(rows):
            # One column with decimal commas splits too, but its heading does not.
            bare = all(re.fullmatch(r"[-+]?[0-9.]+(,[0-9]+)?", line.strip()) for line in lines[1:])
            if separator == "\t" and _tabs_are_spaces(lines):
                return " "
            if not (separator == "," and len(rows[0]) == 1 and bare):
                return separator
    return "\x1f"


def _tabs_are_spaces(lines: list[str]) -> bool:
    """Whether spaces split cells too: a date's parts, or a heading that has no tabs."""
    by_tabs, by_both = (
        [len(line.split(separator)) for line in lines] for separator in ("\t", None)
    )
    usual = Counter(by_tabs).most_common(1)[0][0]
    regular = by_both.count(by_both[0]) > 0.9 * len(lines) and by_both[0] > usual
    spaced_date = re.search(r"(^|\s)[12][0-9]{3} +[0-9]{1,2} +[0-9]{1,2}\s", lines[-1])
    return (regular and by_tabs[0] != usual) or spaced_date is not None


def _require_size(width: int, length: int) -> None:
    if width > MOST_COLUMNS or width * length > MOST_CELLS:
        raise InputError(
            f"Text files are limited to {MOST_COLUMNS:,} columns and {MOST_CELLS:,} cells; use "
            "Parquet."
        )


def _simple_grid(text: str, separator: str) -> pd.DataFrame | None:
    """The cells, several times faster than a full parser gives them, unless quotes need one."""
    lines = compute.split_pattern(pa.array([text], pa.large_string()), "\n").values
    if separator == " ":
        rows = compute.ascii_split_whitespace(compute.ascii_trim_whitespace(lines))
    else:
        rows = compute.split_pattern(lines, separator)
    cells, starts = rows.values, rows.offsets.to_numpy()
    if '"' in text:
        if not compute.all(compute.match_substring_regex(cells, '^(?:[^"]*| *"[^"]*" *)$')).as_py():
            return None
        cells = compute.ascii_trim(cells, '" ')
    widths = np.diff(starts)
    _require_size(int(widths.max()), len(widths))
    cells = pa.concat_arrays([cells, pa.array([""], cells.type)])
    places = (
        np.where(j < widths, starts[:-1] + j, len(cells) - 1) for j in range(widths.max() + 1)
    )
    grid = pd.DataFrame(
        {j: pd.array(cells.take(at), "string[pyarrow]") for j, at in enumerate(places)}
    )
    aligned = separator == " " and '"' not in text
    return fixed_widths.realign(grid, lines, widths) if aligned else grid


def split(text: str, separator: str | None) -> tuple[pd.DataFrame, str]:
    """The cells as text, indexed by line number, and the separator."""
    first_line = 1
    if declared := re.match(r'"?sep=(.)"?[,;\t]*\n', text):
        text, separator, first_line = text[declared.end() :], separator or declared[1], 2
    lines = text[:2_000_000].split("\n")
    comments = sum(line.startswith("#") for line in lines[: 20 * SAMPLED_LINES])
    lines = lines[: SAMPLED_LINES + comments]
    separator = SPELLINGS.get(str(separator), separator) or _detect(lines)
    if (
        not isinstance(separator, str)
        or len(separator) != 1
        or separator in '"\n\r'
        or not separator.isascii()
    ):
        raise InputError(f"sep must be one character, such as ',' or ';', not {separator!r}.")
    grid = _simple_grid(text, separator)
    if grid is None:
        # A quote that a comment opens must not swallow the table.
        text = re.sub(
            r"(?m)^# .*",
            lambda line: line[0].replace('"', "") if line[0].count('"') % 2 else line[0],
            text,
        )
        grid = _quoted_grid(text, separator, len(lines))
    grid.index += first_line
    grid.attrs["short"] = [at + first_line for at in grid.attrs.get("short", ())]
    return grid, separator


def _quoted_grid(text: str, separator: str, sampled: int) -> pd.DataFrame:
    if separator == " ":
        text = re.sub(r"(?m)^ +| +$", "", text.replace("\t", " "))
    lines = text[:2_000_000].split("\n")[:sampled]
    width = max((len(row) for row in _rows(lines, separator)), default=0) + 1
    _require_size(width, text.count("\n"))
    try:
        grid = pd.read_csv(
            io.StringIO(text),
            sep=separator,
            header=None,
            names=range(width),
            dtype="string[pyarrow]",
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except (ValueError, UnicodeError) as error:
        cause = str(error).strip().removeprefix("Error tokenizing data. C error: ")
        raise InputError(
            f"The file is not a regular table: {cause}. Check its quotes, or pass sep=."
        ) from None
    if not isinstance(grid.index, pd.RangeIndex):
        raise InputError(
            "The file is not a regular table: its first line is far longer than the rest."
        )
    return grid.fillna("")
