"""Run the notebooks, and keep their outputs small and free of anything about this machine."""

import base64
import io
import re
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image

HERE = Path(__file__).parent
COLOURS = 64
# A progress bar, or a warning's file and line.
BAR, WHERE = re.compile(r"━|widget-view|^<pre[^>]*>\s*</pre>\s*$"), re.compile(r"(?m)^\S+:\d+: ")


def smaller(png):
    picture, file = Image.open(io.BytesIO(base64.b64decode(png))).convert("RGB"), io.BytesIO()
    picture.quantize(COLOURS, Image.Quantize.FASTOCTREE).save(file, "png", optimize=True)
    return base64.b64encode(file.getvalue()).decode()


def tidied(outputs):
    for output in outputs:
        data = output.get("data", {})
        if output.get("name") == "stderr":
            lines = WHERE.sub("", output.text).splitlines()
            output.text = "".join(f"{line}\n" for line in lines if line.startswith("FitWarning"))
        if "image/png" in data:
            data["image/png"] = smaller(data["image/png"])
        elif any(map(BAR.search, [*data, *map(str, data.values())])):
            continue
        if data or output.get("text"):
            yield output


def refresh(path):
    notebook = nbformat.read(path, 4)
    NotebookClient(notebook, timeout=900, record_timing=False, store_widget_state=False).execute()
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        cell.outputs = list(tidied(cell.outputs))
    notebook.metadata.pop("language_info", None)
    nbformat.write(notebook, path)
    return path.name


if __name__ == "__main__":
    paths = [*map(Path, sys.argv[1:])] or sorted(HERE.glob("*.ipynb"))
    with ProcessPoolExecutor(2) as pool:
        for name in pool.map(refresh, paths):
            print(name, flush=True)
