"""Prints the processor time of a posterior for each Swiss gauge alone, under any commit."""

import os
import sys
import warnings

import pandas as pd

import bayesmev as bm

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    rain, start = pd.read_csv(f"{sys.argv[1]}/swiss_rain.csv", index_col=0), sum(os.times()[:4])
    for name in rain:
        bm.fit(bm.BlockMaxima(rain[name]), random_seed=1, progressbar=False)
    print(sum(os.times()[:4]) - start)
