"""Writing a table as CSV that a spreadsheet can safely open."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable, Iterable

import pandas as pd

from bayesmev._core.atomic import as_path, replacing
from bayesmev._core.errors import InputError
from bayesmev._core.types import FilePath

# Where commas are decimal marks, a spreadsheet also starts a cell after a semicolon or a tab.
FORMULA_START = re.compile(r"(?:^|(?<=[;\t\r\n]))(?=[\s\"]*[=+\-@])")
NEGATIVE_NUMBER = re.compile(r"-(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def _zipped(content: bytes, name: str) -> bytes:
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name if name.lower().endswith(".csv") else f"{name}.csv", content)
    return packed.getvalue()


# Each takes the content, and the file's name without this suffix.
COMPRESSORS: dict[str, Callable[[bytes, str], bytes]] = {
    ".gz": lambda content, _: gzip.compress(content, mtime=0),
    ".bz2": lambda content, _: bz2.compress(content),
    ".xz": lambda content, _: lzma.compress(content),
    ".zip": _zipped,
}
# Plain text under one of these names would be a file that nothing opens.
OTHER_FORMATS = re.compile(r"\.(tar(\.(gz|bz2|xz))?|tgz|zst|7z|rar|lz4|xlsx?|ods|parquet|nc)$")


def distinct(names: Iterable[str], taken: Iterable[str] = ()) -> list[str]:
    """The names, with ``_2``, ``_3``, ... after any that is taken or came before."""
    wanted, used, found = list(names), set(taken), []
    for name in wanted:
        free, number = name, 1
        while free in used or (number > 1 and free in wanted):
            free = f"{name}_{(number := number + 1)}"
        used.add(free)
        found.append(free)
    return found


def _as_text(cell: object) -> object:
    if not isinstance(cell, str) or NEGATIVE_NUMBER.fullmatch(cell):
        return cell
    return FORMULA_START.sub("'", cell)


def write_csv(table: pd.DataFrame, path: FilePath) -> None:
    """Without the index, and compressed as the name says. An apostrophe disarms a formula."""
    target = as_path(path)
    if other := OTHER_FORMATS.search(target.name.lower()):
        raise InputError(
            f"A CSV file cannot be written as {other[0]}. End its name with .csv, or with one of "
            f"{', '.join(COMPRESSORS)} to compress it."
        )
    safe = table.set_axis(distinct(FORMULA_START.sub("'", str(name)) for name in table), axis=1)
    for name in safe.select_dtypes(exclude="number"):
        safe[name] = safe[name].map(_as_text)
    content = safe.to_csv(index=False).encode("utf-8", "replace")
    if compress := COMPRESSORS.get(target.suffix.lower()):
        content = compress(content, target.stem)
    with replacing(path) as temporary:
        temporary.write_bytes(content)
