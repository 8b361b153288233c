"""Run the manual's examples, and write their outputs and pictures into it.

A ``text`` block straight after a ``python`` block holds what that prints. An image from
``pictures/`` straight after either is the figure that it draws.
"""

import io
import re
import sys
import tempfile
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import chdir, redirect_stdout
from pathlib import Path

import matplotlib.pyplot as plt
from matplotlib.figure import Figure
from PIL import Image

import bayesmev as bm

ROOT = Path(__file__).resolve().parent.parent
PICTURES = ROOT / "docs" / "pictures"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
WIDTH, DOTS_PER_INCH, COLOURS = 110, 90, 64
LINES = r"(?:(?!```).*\n)*"
EXAMPLE = re.compile(
    rf"^```python\n(?P<code>{LINES})```\n"
    rf"(?:\n```text\n(?P<output>{LINES})```\n)?"
    r"(?:\n!\[[^\]]*\]\((?:docs/)?pictures/(?P<picture>[\w-]+\.png)\))?",
    re.MULTILINE,
)


def run(page: Path) -> Iterator[tuple[re.Match, str, Figure | None]]:
    """Each example in turn, in one namespace and an empty folder, with its output and figure."""
    text, names = page.read_text("utf-8"), {"__name__": "manual"}
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for example in EXAMPLE.finditer(text):
            # Blank lines make a traceback give the page's own line numbers.
            code = "\n" * text.count("\n", 0, example.start("code")) + example["code"]
            with warnings.catch_warnings(), redirect_stdout(io.StringIO()) as printed:
                # A printed fit or answer shows its own warnings.
                warnings.simplefilter("ignore", bm.FitWarning)
                exec(compile(code, str(page), "exec"), names)
            yield example, printed.getvalue(), plt.gcf() if plt.get_fignums() else None
            plt.close("all")


def wrapped(printed: str) -> str:
    lines = [
        textwrap.fill(line, WIDTH, subsequent_indent=" " * 6, break_on_hyphens=False).rstrip()
        for line in printed.splitlines()
    ]
    return "".join(f"{line}\n" for line in lines)


def save(figure: Figure, path: Path) -> None:
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=DOTS_PER_INCH, bbox_inches="tight")
    picture = Image.open(file).convert("RGB")
    picture.quantize(COLOURS, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def refresh(page: Path) -> None:
    text, outputs = page.read_text("utf-8"), []
    for example, printed, figure in run(page):
        if example["output"] is not None:
            outputs.append((example.span("output"), wrapped(printed)))
        if example["picture"]:
            assert figure, f"The example for {example['picture']} draws nothing."
            save(figure, PICTURES / example["picture"])
    for (start, end), output in reversed(outputs):
        text = text[:start] + output + text[end:]
    page.write_text(text, "utf-8")


if __name__ == "__main__":
    plt.switch_backend("Agg")
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        print(page.name, flush=True)  # noqa: T201
        refresh(page)
