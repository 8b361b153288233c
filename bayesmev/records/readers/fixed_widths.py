"""Rows of aligned columns in which a cell is blank, or two numbers touch."""

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import compute

SAMPLED_LINES = 400
MOST_WIDTH = 2000
NUMBER = r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)"


def realign(grid: pd.DataFrame, lines: pa.Array, counts: np.ndarray) -> pd.DataFrame:
    """Splitting at spaces moves such a row's cells to the left, so it is cut by place instead.

    ``attrs["short"]`` holds the positions of the short rows that no columns explain.
    """
    # Below the top of most files every row is alike, which spares the rest a search.
    below = counts[SAMPLED_LINES:][counts[SAMPLED_LINES:] > 1]
    if len(below) and np.ptp(below) == 0:
        lines = lines[: 2 * SAMPLED_LINES]
    text = pd.Series(pd.array(lines, "string[pyarrow]")).str.rstrip()
    body = _body(text[text != ""])
    widths = counts[body.index]
    if body.empty or widths.min() == widths.max():
        return grid
    full, short = body[widths == widths.max()], body[widths < widths.max()]
    cells = _cut(short, full.head(SAMPLED_LINES), int(widths.max()))
    if cells is None:
        grid.attrs["short"] = short.index.tolist()
        return grid
    for j, column in enumerate(cells):
        grid[j] = grid[j].mask(grid.index.isin(short.index), column.reindex(grid.index))
    return grid


def _body(text: pd.Series) -> pd.Series:
    """The lines of numbers, from the first run of them that is not a short preamble."""
    digits, letters = (
        compute.count_substring_regex(pa.array(text), kind).to_numpy()
        for kind in ("[0-9]+", "[A-Za-z]{2,}")
    )
    numeric = (digits > letters) & ~text.str.match(" *[#%!]").to_numpy(bool)
    if not numeric.any():
        return text[:0]
    run = np.cumsum(~numeric)
    lengths = np.bincount(run[numeric])
    return text[numeric & (run >= np.argmax(lengths >= min(lengths.max(), 12)))]


def _filled(lines: pd.Series) -> np.ndarray:
    """Whether each place in each line holds a character."""
    codes = np.array((lines + " ").tolist(), dtype=str)
    return codes.view(np.uint32).reshape(len(lines), -1) > ord(" ")


def _ends(filled: np.ndarray) -> np.ndarray:
    return filled[..., :-1] & ~filled[..., 1:]


def _cut(short: pd.Series, full: pd.Series, count: int) -> list[pd.Series] | None:
    sample = pd.concat([full, short.iloc[:: max(1, len(short) // SAMPLED_LINES)]])
    if sample.str.contains("\t").any() or sample.str.len().max() > MOST_WIDTH:
        return None
    ends, full_ends = _ends(_filled(sample).max(axis=0)), _ends(_filled(full))
    touching = ends.sum() != count
    if touching and not (len(full) > 1 and (full_ends == full_ends[0]).all()):
        return None
    cuts = (np.flatnonzero(full_ends[0] if touching else ends) + 1).tolist()
    fields = [short.str[a:b] for a, b in zip([0, *cuts[:-1]], [*cuts[:-1], None], strict=True)]
    for j, (field, start) in enumerate(zip(fields, [0, *cuts], strict=False)):
        joined = short.str[start - 1 : start + 1].str.fullmatch(r"\S\S") if j else short == ""
        # A cut through a word stands only if it leaves a number that ends where the others do.
        whole = field.str.fullmatch(NUMBER) & (field.str.len() == cuts[j] - start)
        if field.str.contains(r"\S\s+\S").any() or (joined & ~whole).any():
            return None
    return [field.str.strip() for field in fields]
