"""Pages that MkDocs makes as it builds: the README, docstrings, benchmarks and notebooks."""

import importlib
import re
from pathlib import Path

import nbformat
from mkdocs.structure.files import File
from nbconvert import MarkdownExporter

ROOT = Path(__file__).parent.parent
SUBMODULES = ("conditional", "clusters", "waiting", "diagnostics", "plots", "datasets")
# These hold the methods that all fits inherit.
BASES = (
    "bayesmev.fits.questions.Questions",
    "bayesmev.fits.contours.ContourQuestions",
    "bayesmev.fits.losses.LossQuestions",
)


def reference():
    lines = ["# Docstrings"]
    for path in ("bayesmev", *(f"bayesmev.{name}" for name in SUBMODULES)):
        module = importlib.import_module(path)
        lines.append(f"## {path}")
        for name in sorted(set(module.__all__) - {*SUBMODULES, "__version__"}):
            own = getattr(module, name)
            home = "bayesmev._core.errors" if own.__module__ == "bayesmev" else own.__module__
            for where in (f"{home}.{name}", *BASES * (name == "Fit")):
                options = "    options: {heading_level: 3, show_root_full_path: false}"
                lines.append(f"::: {where}\n{options}")
    return "\n\n".join(lines)


def on_files(files, config):
    readme = (ROOT / "README.md").read_text("utf-8").replace("data/README.md", "data.md")
    pages = {
        "index.md": re.sub(r"\]\(docs/", "](", readme),
        "data.md": (ROOT / "data" / "README.md").read_text("utf-8"),
        "reference.md": reference(),
    }
    for path in sorted((ROOT / "benchmarks").glob("*.md")):
        pages[f"benchmarks/{path.name}"] = path.read_text("utf-8").replace("](../docs/", "](../")
    for path in sorted((ROOT / "notebooks").glob("*.ipynb")):
        notebook = nbformat.read(path, 4)
        text, made = MarkdownExporter().from_notebook_node(notebook, {"unique_key": path.stem})
        pages[f"notebooks/{path.stem}.md"] = text
        pages |= {f"notebooks/{name}": picture for name, picture in made["outputs"].items()}
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown, **_):
    return markdown.replace("](../benchmarks/", "](benchmarks/")


def on_page_content(html, **_):
    return re.sub(r":(?:func|class|meth|attr|mod):(?=<code>)", "", html)
