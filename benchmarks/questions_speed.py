"""The waits of a study after its fit, against an earlier commit in the same run."""

import tempfile
from pathlib import Path

from benchmarks.harness import BASE, OUTSIDE_DATA, at_commit, publish

MIAMI, DANUBE = (str(OUTSIDE_DATA / name) for name in ("miami_s22_detrended.csv.gz", "danube.csv"))
COMMAND = f"""
from bayesmev.cli import main
asked = ["--columns", "Rainfall,OsWL", "-e", "Rainfall > 6 and OsWL > 3.5", "--level", "OsWL"]
main([{{!r}}, {MIAMI!r}, *asked, "-o", FOLDER + "/page.html"])
"""
PAIR = f"""
import bayesmev as bm
study = bm.assess(bm.read_table({MIAMI!r}).iloc[:, :2], random_seed=1)
"""
GAUGES = f"""
import bayesmev as bm
flows = bm.read_table({DANUBE!r}).filter(like="X")
study = bm.assess(flows, per_year=428 / 51, random_seed=1)
"""
# What comes first and is not timed, and then the work.
WORK = {
    "`bayesmev assess`, to a report": ("", COMMAND.format("assess")),
    "`bayesmev report`": ("", COMMAND.format("report")),
    "`design_event`": (PAIR, "study.design_event('Rainfall', 'OsWL', intervals=True)"),
    'an "and" contour with its band': (PAIR, "study.contour(method='and').lower"),
    "`at_least(10, ...)` of 31 gauges": (
        GAUGES,
        "str(study.probability(bm.at_least(10, flows.quantile(0.99).to_dict())))",
    ),
}


def seconds(commit, setup, work):
    """In a new process. A command's time includes its imports."""
    with tempfile.TemporaryDirectory() as folder:
        lines = ["import time, warnings", "warnings.simplefilter('ignore')", f"FOLDER = {folder!r}"]
        lines += [setup, "began = time.perf_counter()", work, "print(time.perf_counter() - began)"]
        (script := Path(folder, "timed.py")).write_text("\n".join(lines))
        return float(at_commit(commit, script).splitlines()[-1])


def run():
    rows = []
    for name, (setup, work) in WORK.items():
        then, now = (seconds(commit, setup, work) for commit in (BASE, None))
        rows.append({"work": name, "baseline": f"{then:.1f} s", "now": f"{now:.1f} s"})
        rows[-1]["times faster"] = f"{then / now:.1f}"
    publish("questions_speed", rows)
