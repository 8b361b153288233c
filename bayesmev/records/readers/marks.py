"""Marks that are stuck to numbers, as in ``8.9*`` and ``2.095M``, and what they mean."""

import re
from collections.abc import Sequence

import pandas as pd

MARKED = r"^([-+]?[0-9]*[.,]?[0-9]+\.?) ?([*#†‡?!]{1,2}|\$|[A-Za-z]{1,2})$"
SYMBOLS = "*#†‡"
# Whether the letters that agencies commonly use leave a value fit for use.
USUAL = dict.fromkeys("MNX", False) | dict.fromkeys(("E", "e", "T", "P", "A"), True)
BAD = re.compile(
    r"(?i)missing|\bnull|invalid|improbable|suspect|doubtful|dubious|erroneous|\bbad\b|reject"
    r"|faulty|unreliable|wrong|not (to )?(be )?used?|not valid|failed|no data"
)
SOUND = re.compile(r"(?i)estimat|interpolat|provisional|\bgood\b|approved|sensor|\bice\b|revised")
BRACKETED = r"^\(([-+]?[0-9][0-9., ]*)\)$"
IN_BRACKETS = {"negative": re.compile("(?i)negative"), "bad": BAD, "sound": SOUND}
# Accounts put every loss in brackets, so there they are common.
LEAST_SHARE_OF_LOSSES = 0.2
ENTRY = r"[\"'(]?(?<!\w){}[\"')]? *(?:[=:]|- |means|marks|denotes|indicates|flags)"
ANY_ENTRY = re.compile(ENTRY.format(r"(?:[A-Za-z]{1,2}|[^\w\s]{1,2})"))


def split_marks(cells: pd.Series) -> tuple[pd.Series, pd.Series]:
    """The number and the mark of each cell that has both."""
    marked = cells[cells.str.match(MARKED).to_numpy(bool)]
    numbers, marks = (marked.str.replace(MARKED, part, regex=True) for part in (r"\1", r"\2"))
    return numbers, marks


def explained(mark: str, preamble: Sequence[str]) -> bool | None:
    """Whether the lines above the table say that values with this mark are sound, if they say."""
    escaped = re.escape(mark)
    within = (
        rf"(?i:(?:marked|flagged|followed|shown) (?:with|by|as) (?:an? )?)[\"']?{escaped}(?!\w)"
    )
    if not mark.isalpha():
        within = rf"(?<![^\s\"'(]){escaped}(?![^\s\"'),.])"
    for line in (line.removeprefix("#")[:2000] for line in preamble):
        if entry := re.search(ENTRY.format(escaped), line):
            meanings = [ANY_ENTRY.split(line[entry.end() :])[0]]
        else:
            clauses = re.split(r"[.;] | and ", re.sub(r"\([^()]{4,}\)", "", line))
            meanings = [clause for clause in clauses if re.search(within, clause)]
        for meaning in meanings:
            if bool(BAD.search(meaning)) != bool(SOUND.search(meaning)):
                return not BAD.search(meaning)
            if BAD.search(meaning):
                # As in "estimated where the record is missing": the first word is the meaning.
                return bool(SOUND.search(BAD.split(meaning)[0]))
    return None


def brackets_explained(preamble: Sequence[str]) -> str | None:
    """What the lines above the table call numbers in brackets: negative, bad or sound."""
    clauses = (clause for line in preamble for clause in re.split(r"[.;] ", line[:2000]))
    for clause in (c for c in clauses if re.search(r"(?i)bracket|parenthes|\( ?\)", c)):
        found = [
            (m.start(), key) for key, words in IN_BRACKETS.items() if (m := words.search(clause))
        ]
        if found:
            return min(found)[1]
    return None


def customary(mark: str) -> bool | None:
    """Whether an unexplained mark usually leaves a value sound, if there is a custom."""
    return True if mark[0] in SYMBOLS else USUAL.get(mark)
