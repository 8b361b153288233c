"""Columns of cells as numbers or text, with a count of what was read as missing, and why."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayesmev._core.errors import InputError
from bayesmev.records.readers import marks, numbers
from bayesmev.records.readers.agencies import Agency
from bayesmev.records.readers.options import Options

FLAG_NAME = re.compile(
    r"(?i)(^|[^a-z])(qc|qa|cd|flags?|status|quality|qualifiers?|units?)($|[^a-z])"
)
# What loggers and agencies write in place of a measurement that they did not make.
STATUS_WORDS = frozenset(
    [
        *("mm", "m", "***", "ice", "eqp", "ssn", "bkw", "mnt", "rat", "dis", "maintenance"),
        *("calib", "cal", "span", "invld", "invalid", "<samp", "offscan", "down", "fault", "error"),
    ]
)


@dataclass
class ColumnReader:
    options: Options
    agency: Agency = field(default_factory=Agency)
    declared: Mapping[str, Sequence[float]] = field(default_factory=dict)
    # For each column, how often each code or word stood for a missing value.
    missing: dict[str, dict[str, int]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    # The lines above the table, which may say what its marks mean.
    preamble: Sequence[str] = ()

    def read(self, body: pd.DataFrame, separator: str | None) -> dict[str, np.ndarray]:
        present = {name: self._present(name, body[name]) for name in body}
        found = {name: self._as_numbers(name, cells) for name, cells in present.items()}
        numeric = {name: column for name, column in found.items() if column is not None}
        points = (
            dict.fromkeys(numeric, self.options.decimal)
            if self.options.decimal
            else numbers.decimal_marks(numeric, separator, self.agency.decimal)
        )
        result = {}
        for name, cells in present.items():
            if name in numeric:
                read = numeric[name].values(str(points[name]), self.options.below_limit)
                result[name] = self.without_codes(name, read.reindex(body.index).to_numpy())
            else:
                result[name] = cells.astype(object).reindex(body.index).to_numpy()
        return result

    def without_codes(self, name: str, values: np.ndarray) -> np.ndarray:
        fixed = [code for key, code in self.agency.codes.items() if re.fullmatch(key, name)]
        for code in dict.fromkeys([*self.options.codes, *self.declared.get(name, ()), *fixed[:1]]):
            # A code that was stored in single precision is no longer the number that was meant.
            coded = (values == code) | (values == float(np.float32(np.clip(code, -3e38, 3e38))))
            values = self.without(name, values, coded, f"{code:.10g}")
        return values

    def without(self, name: str, values: np.ndarray, unwanted: np.ndarray, why: str) -> np.ndarray:
        if count := np.count_nonzero(unwanted & ~np.isnan(values)):
            self._count(name, {why: int(count)})
            return np.where(unwanted, np.nan, values)
        return values

    def _count(self, name: str, counts: Mapping[str, int]) -> None:
        if counts:
            self.missing[name] = {**self.missing.get(name, {}), **counts}

    def _present(self, name: str, cells: pd.Series) -> pd.Series:
        lowered = cells.str.lower()
        words = frozenset() if re.fullmatch(self.agency.text, name) else self.agency.words
        absent = lowered.isin(numbers.MISSING | self.options.missing | words).to_numpy(bool)
        if not absent.any():
            return cells
        said = cells[absent & (cells != "").to_numpy(bool)]
        self._count(name, _tally(said))
        errors = said[said.str.lower().isin(numbers.SPREADSHEET_ERRORS - self.options.missing)]
        self._report(name, errors, "a spreadsheet's error", "Mend the formula, or add")
        return cells[~absent]

    def _report(self, name: str, cells: pd.Series, what: str, advice: str) -> None:
        if len(cells):
            self.notes.append(
                f"Line {cells.index[0]}, column {name!r}, holds {cells.iloc[0]!r}, {what}; "
                f"{len(cells)} such cells were read as missing. {advice} it to na_values= to agree."
            )

    def _as_numbers(self, name: str, cells: pd.Series) -> numbers.NumberColumn | None:
        if re.fullmatch(self.agency.text, name) or numbers.is_plainly_text(cells, STATUS_WORDS):
            return None
        cells = cells if FLAG_NAME.search(name) else self._without_brackets(name, cells)
        column = numbers.NumberColumn(name, cells, self.options.decimal)
        if column.numeric.all():
            return column
        if FLAG_NAME.search(name):
            return None
        if (bare := self._without_marks(name, cells, column)) is not None:
            cells, column = bare, numbers.NumberColumn(name, bare, self.options.decimal)
            if column.numeric.all():
                return column
        words = cells[~column.numeric]
        status = words.str.lower().isin(STATUS_WORDS)
        if column.numeric.any() and status.all():
            self._count(name, _tally(words))
            self._report(name, words, "a status word", "Add")
            return numbers.NumberColumn(name, cells[column.numeric], self.options.decimal)
        if 2 * column.numeric.sum() >= len(cells):
            return column
        if numbers.share(column.cells, numbers.has_symbol) > 0.5:
            column.refuse_symbols()
        return None

    def _without_brackets(self, name: str, cells: pd.Series) -> pd.Series:
        """Accounts put losses in brackets, and agencies put estimates in them."""
        if not cells.str.startswith("(").any():
            return cells
        within = cells.str.match(marks.BRACKETED).to_numpy(bool)
        if not within.any() or 2 * cells.str.match(r"\(?[-−+<]?[0-9.]").sum() < len(cells):
            return cells
        meaning = "bad" if "()" in self.options.missing else marks.brackets_explained(self.preamble)
        if meaning is None:
            place = (
                f"The file does not say what brackets mean: line {cells.index[within][0]}, column "
                f"{name!r}, holds {cells[within].iloc[0]!r}."
            )
            advice = (
                "Write '() = estimated' or '() = negative' on a line above the table; or, if they "
                "are bad, add '()' to na_values=."
            )
            signed = cells.str.match(r"\(?[-−–] ?[0-9.]").any()
            if not signed and within.mean() < marks.LEAST_SHARE_OF_LOSSES:
                raise InputError(f"{place} {advice}")
            meaning = "sound" if signed else "negative"
            self.notes.append(
                f"{place} Such values, {within.sum()} in all, were read as {meaning}. {advice}"
            )
        if meaning == "bad":
            self._count(name, {"marked ()": int(within.sum())})
            return cells[~within]
        sign = "-" * (meaning == "negative")
        return cells.str.replace(marks.BRACKETED, rf"{sign}\1", regex=True)

    def _without_marks(
        self, name: str, cells: pd.Series, column: numbers.NumberColumn
    ) -> pd.Series | None:
        """The cells without their marks, and without those that are marked as bad."""
        plain = column.numeric
        values, found = marks.split_marks(cells[~plain])
        if found.empty or 2 * (len(found) + plain.sum()) < len(cells):
            return None
        said = {mark: self._said_of(mark) for mark in found.unique()}
        # Where letters abound they may be part of a name, as in 12A, or a unit.
        measured = 2 * plain.sum() >= len(cells) or (
            plain.any() and values.str.contains("[.,]").all()
        )
        if not measured and any(said[m] is None and m[0] not in marks.SYMBOLS for m in said):
            return None
        bad = []
        for mark, sound in said.items():
            marked = cells[found.index[found == mark]]
            if not (self._by_custom(name, mark, marked) if sound is None else sound):
                self._count(name, {f"marked {mark}": len(marked)})
                bad.append(mark)
        if self.options.decimal == "," or column.only(",").any():
            # A spreadsheet gives its own decimal mark to numbers, but not to these, which are text.
            values = values.str.replace(".", ",", regex=False)
        bare = cells.mask(cells.index.isin(values.index), values.reindex(cells.index))
        return bare.drop(found.index[found.isin(bad)])

    def _said_of(self, mark: str) -> bool | None:
        """Whether the user, the file or its layout says that such values are sound."""
        if mark.lower() in self.options.missing:
            return False
        in_file = marks.explained(mark, self.preamble)
        return self.agency.marks.get(mark) if in_file is None else in_file

    def _by_custom(self, name: str, mark: str, cells: pd.Series) -> bool:
        sound = marks.customary(mark)
        place = (
            f"The file does not say what the mark {mark!r} means: line {cells.index[0]}, column "
            f"{name!r}, holds {cells.iloc[0]!r}"
        )
        drop = f"add {mark!r} to na_values="
        keep = f"write '{mark} = good' on a line above the table"
        if sound is None:
            raise InputError(f"{place}. If such values are bad, {drop}; if they are sound, {keep}.")
        self.notes.append(
            f"{place}. Such values, {len(cells)} in all, were kept. If they are bad, {drop}."
            if sound
            else f"{place}. Such values, {len(cells)} in all, were read as missing. To agree, "
            f"{drop}; to keep them, {keep}."
        )
        return sound


def _tally(cells: pd.Series) -> dict[str, int]:
    return {str(word): int(count) for word, count in cells.value_counts().items()}
