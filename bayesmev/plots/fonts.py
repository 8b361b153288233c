"""Names in scripts that the default font lacks."""

import unicodedata
from functools import cache

from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.text import Text

from bayesmev._core.errors import announce

NO_FONT = (
    "No installed font has the letters of some names, so plots show them as boxes. Install a font "
    "for that script, such as Noto Sans, or rename the columns."
)


@cache
def _letters(path: str) -> frozenset[int]:
    try:
        return frozenset(font_manager.get_font(path).get_charmap())
    except (OSError, RuntimeError):
        return frozenset()


def _fallbacks(text: Text) -> tuple[list[str], set[int]]:
    """The families to add to a text's own, and the letters that no installed font has."""
    lacking = {ord(c) for c in text.get_text() if unicodedata.category(c)[0] != "C"}
    for family in text.get_fontfamily():
        lacking -= _letters(font_manager.findfont(font_manager.FontProperties(family=[family])))
    added: list[str] = []
    for font in sorted(
        font_manager.fontManager.ttflist, key=lambda f: ("Sans" not in f.name, f.name)
    ):
        # The font of last resort claims every letter, and draws boxes.
        if lacking and "Last Resort" not in font.name and font.style == "normal":
            found = lacking & _letters(font.fname)
            added, lacking = added + [font.name] * bool(found), lacking - found
    return added, lacking


def use_fitting_fonts(ax: Axes) -> None:
    """Give each text the fonts that it needs, and one warning in place of one for each letter."""
    boxes: dict[int, str] = {}
    for text in (text for text in ax.findobj(Text) if not text.get_text().isascii()):
        added, lacking = _fallbacks(text)
        boxes |= dict.fromkeys(lacking, "□")
        text.set_fontfamily([*text.get_fontfamily(), *added])
        text.set_text(text.get_text().translate(boxes))
    for axis in (ax.xaxis, ax.yaxis) if boxes else ():
        # Tick labels are written afresh at each drawing.
        labels = [label.get_text() for label in axis.get_ticklabels()]
        if (plain := [label.translate(boxes) for label in labels]) != labels:
            axis.set_ticks(axis.get_ticklocs(), plain)
    announce([NO_FONT] * bool(boxes))
