"""Whether two spellings name the same unit. Nothing is ever converted."""

import re
import unicodedata
from collections.abc import Mapping

from bayesmev._core.errors import InputError

SPELLINGS = {
    "m": "met(?:re|er)s?",
    "cm": "centimet(?:re|er)s?",
    "mm": "millimet(?:re|er)s?",
    "km": "kilomet(?:re|er)s?",
    "ft": "f(?:ee|oo)t",
    "in": "inch(?:es)?",
    "s": "sec(?:ond)?s?",
    "h": "h(?:ou)?rs?",
    "d": "days?",
    "kt": "k(?:no)?ts?|kn",
    "m3/s": "cumecs?|cms",
    "ft3/s": "cfs|cusecs?",
    "km/h": "kph|kmh",
    "mi/h": "mph",
    "hPa": "hpa|mb(?:ar)?|millibars?|hectopascals?",
    "degC": "(?:°|deg(?:rees?)?)?[ _]?c(?:elsius)?",
    "degF": "(?:°|deg(?:rees?)?)?[ _]?f(?:ahrenheit)?",
    "K": "kelvins?",
    "deg": "°|deg(?:rees?)?",
    "%": "per ?cent|pct",
}


def _symbols(unit: str) -> str:
    text = unicodedata.normalize("NFKC", unit.replace("º", "°")).replace("μ", "u").replace("−", "-")
    for symbol, words in SPELLINGS.items():
        text = re.sub(rf"(?i)(?<![a-z°])(?:{words})(?![a-z])", symbol, text)
    text = re.sub(r"(?i)cubic (\w+)", r"\g<1>3", re.sub(r"\^|\*\*", "", text))
    text = re.sub(r"(?i) per ", "/", text)
    text = re.sub(r"[ .*·]?([a-zA-Z]|(?<=[ .*·])[a-zA-Z]+)-([1-3])", r"/\1\2", text)
    text = re.sub(r"(?<=[a-zA-Z])1\b|\s|\.$", "", text)
    # Case tells milli from mega, but a unit all in capitals has lost it.
    return text.lower() if text.isupper() or not re.search("M[A-Za-z]", text) else text


def same_unit(one: str, other: str) -> bool:
    return _symbols(one) == _symbols(other)


def common_unit(variable: str, by_source: Mapping[str, str]) -> str:
    """The one unit that every source gives a variable, as the first spells it."""
    (first, unit), *rest = by_source.items()
    for source, other in rest:
        if not same_unit(unit, other):
            raise InputError(
                f"The unit of {variable!r} is {unit!r} in {first}, but {other!r} in {source}. "
                "Convert them to one unit before they are joined."
            )
    return unit
