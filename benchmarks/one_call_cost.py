"""The time of ``bm.assess`` beside a release's. It is run against both, so uses public names."""

import json
import sys
import time
import warnings

import bayesmev as bm

RELEASE = "60881ab"


def seconds(buoy):
    """The least processor time of two calls, so that the first may load what it needs."""
    sea, found = bm.datasets.load("wavesurge"), {}
    cases = {
        "65 annual maxima": (bm.datasets.load("port_pirie"), None),
        "Newlyn's waves": (sea["wave"], 580),
        "Newlyn's waves and surge": (sea, 580),
        "four stocks": (-bm.datasets.load("eu_stocks").pct_change().dropna(), 260),
        "the buoy's hours": (bm.read_table(buoy), None),
    }
    for name, (table, per_year) in [*cases.items()] * 2:
        start = time.process_time()
        bm.assess(table, per_year=per_year, random_seed=1, progressbar=False)
        found[name] = min(time.process_time() - start, found.get(name, float("inf")))
    return found


def run():
    from benchmarks.harness import OUTSIDE_DATA, at_commit, publish

    buoy = OUTSIDE_DATA / "buoy_1996_2005.csv.gz"
    then, now = (json.loads(at_commit(at, __file__, buoy)) for at in (RELEASE, None))
    column = f"time over that at {RELEASE}"
    publish("one_call_cost", [{"record": k, column: f"{now[k] / then[k]:.1f}"} for k in now])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(seconds(sys.argv[1])))
