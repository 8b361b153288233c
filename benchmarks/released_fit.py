"""The seconds that one conditional fit of a file takes, under any release."""

import sys
import time
import warnings

import pandas as pd

import bayesmev as bm

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    data, start = pd.read_csv(sys.argv[1], index_col=0, parse_dates=True), time.perf_counter()
    bm.conditional.fit(data, random_seed=1, progressbar=False)
    print(time.perf_counter() - start)
