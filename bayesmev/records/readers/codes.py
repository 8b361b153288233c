"""Missing-value codes that a file declares above its table."""

import re
from collections.abc import Sequence

NUMBER = r"(?<![\w.])([-+]?[0-9]+(?:\.[0-9]+)?(?:e[-+]?[0-9]+)?)(?![\w%:/-]|\.[0-9])"
ABSENT = r"(?:missing|\bnull|no[ _-]?data|\bgaps?\b|fill[ _]?value|fehl(?:wert|kennung)|manquant)"
AFTER = re.compile(rf"{ABSENT}[^0-9()]{{0,120}}?{NUMBER}", re.I)
BEFORE = re.compile(
    rf"{NUMBER} *(?:[=:]|is|are|means|marks|denotes|indicates|for) *(?:an? )?{ABSENT}", re.I
)
# After other words than these, a number could be a count, so it must look like a code.
EXPLICIT = re.compile(
    r"null value|nodata_value|missing_value|fill[ _]?value|code|indicated by", re.I
)
CODE_LIKE = re.compile(
    r"-9[0-9.]*|-1|-[0-9]{3,}|9{3,}(\.[09]*)?|9+\.[09]+|[-+]?[0-9.]+e\+?[23][0-9]", re.I
)
COUNT = re.compile(r"number of|no\. of|count|percent|total", re.I)


def declared_codes(preamble: Sequence[str], names: Sequence[str]) -> dict[str, list[float]]:
    """Each column's codes. A line that starts with a column's name speaks of that column alone."""
    found: dict[str, list[float]] = {name: [] for name in names}
    for line in (line.lstrip("# ")[:2000] for line in preamble if not COUNT.search(line)):
        codes = BEFORE.findall(line) or [
            match[1]
            for match in AFTER.finditer(line)
            if CODE_LIKE.fullmatch(match[1]) or EXPLICIT.search(match[0])
        ]
        if codes:
            about = [name for name in names if re.match(rf"{re.escape(name)}\b", line)]
            # A legend's entry for a column that the file lacks says nothing of the others.
            entry = re.match(r"\w+ *=", line) and not re.match(rf"\w*{ABSENT}", line, re.I)
            general = not entry or BEFORE.match(line)
            # A small number belongs to some column of flags, and is a true value in the others.
            kept = [code for code in map(float, codes) if about or not 0 <= code < 99]
            for name in about or (names if general else ()):
                found[name] += kept
    return found
