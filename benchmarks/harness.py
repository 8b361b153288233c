"""Resumable runs, and tables written into the docs."""

import compileall
import io
import json
import os
import platform
import re
import subprocess
import sys
import tarfile
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from bayesmev._core.parallel import run_all

ROOT = Path(__file__).parent.parent
RESULTS = ROOT / "benchmarks" / "results"
# Data that may not be redistributed; the timings that need them are skipped without.
OUTSIDE_DATA = Path(os.environ.get("BAYESMEV_DATA", ROOT.parent / "shared" / "data"))
# The commit that answers and timings are compared with; by default the first release.
BASE = os.environ.get("BAYESMEV_BASE", "50020ea")


@dataclass(frozen=True)
class Recorded:
    """Runs one task and appends its result to a file, so that an interrupted study resumes."""

    work: object
    path: Path

    def __call__(self, task):
        line = json.dumps({"task": task, "rows": self.work(*task)})
        with open(self.path, "a", encoding="utf-8") as file:
            file.write(f"\n{line}\n")


def finished(path):
    done = {}
    for line in path.read_text(encoding="utf-8").splitlines() if path.exists() else []:
        if line.endswith("]}"):
            record = json.loads(line)
            done[tuple(record["task"])] = record["rows"]
    return done


def study(name, work, tasks, workers):
    """``work(*task)`` gives a list of rows. Returns the rows of all tasks as one table."""
    RESULTS.mkdir(exist_ok=True)
    path = RESULTS / f"{name}.jsonl"
    done = finished(path)
    if waiting := [task for task in tasks if task not in done]:
        with ProcessPoolExecutor(workers) as pool:
            run_all(Recorded(work, path), waiting, executor=pool, label=name)
        done = finished(path)
    return pd.DataFrame([row for task in tasks for row in done[task]])


def markdown(table):
    rows = [list(table.columns), ["---"] * table.shape[1], *table.to_numpy().tolist()]
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in rows)


def publish(name, table):
    """Print a table, and put it between its two markers, in the docs or beside the benchmarks."""
    text = markdown(pd.DataFrame(table))
    print(f"\n{name}\n{text}", flush=True)
    pattern = re.compile(f"(<!-- table: {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    for page in (*ROOT.glob("docs/*.md"), *ROOT.glob("benchmarks/*.md")):
        old = page.read_text(encoding="utf-8")
        if pattern.search(old):
            page.write_text(pattern.sub(lambda m: f"{m[1]}{text}\n{m[2]}", old), encoding="utf-8")


def best_time(action, repeats=3):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        action()
        times.append(time.perf_counter() - start)
    return min(times)


def in_new_process(function, *arguments, env=None):
    """Call a function of ``benchmarks.probes`` afresh. Adds its wall time and peak memory."""
    command = [
        sys.executable,
        "-W",
        "ignore",
        "-m",
        "benchmarks.probes",
        function,
        json.dumps(arguments),
    ]
    start = time.perf_counter()
    done = subprocess.run(
        command,
        cwd=ROOT,
        env={**os.environ, "PYTHONDONTWRITEBYTECODE": "", **(env or {})},
        capture_output=True,
        text=True,
    )
    if done.returncode:
        raise RuntimeError(done.stderr)
    return {"wall": time.perf_counter() - start, **json.loads(done.stdout.splitlines()[-1])}


def machine():
    return f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}"


def at_commit(commit, script, *arguments):
    """What a script prints with the package as it was at a commit; with None, as it is now."""
    with tempfile.TemporaryDirectory() as folder:
        if commit:
            packed = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
            with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
                archive.extractall(folder, filter="data")
        place = folder if commit else str(ROOT)
        compileall.compile_dir(Path(place, "bayesmev"), quiet=1)
        # -P keeps the script's own folder off the path.
        command = [sys.executable, "-P", script, *arguments]
        return subprocess.check_output(command, env={**os.environ, "PYTHONPATH": place}, text=True)


def peer(function, *arguments):
    """A function of ``benchmarks/peers.py``, under the interpreter named in ``BAYESMEV_PEERS``."""
    python, script = (
        os.environ.get("BAYESMEV_PEERS", sys.executable),
        ROOT / "benchmarks" / "peers.py",
    )
    command = [python, "-W", "ignore", "-P", script, function, json.dumps(arguments)]
    return json.loads(subprocess.check_output(command, text=True).splitlines()[-1])
