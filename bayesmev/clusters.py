"""Extremes that cluster in time (Ferro and Segers 2003; Ferro 2003).

A time is extreme when any variable exceeds its threshold. A row with a missing value and no
exceedance is unobserved, and breaks the record just as a hole in the time index does. No cluster
or block spans a break.
"""

from bayesmev.fits.clusters.declustering import decluster, find
from bayesmev.fits.clusters.engines import fit, fit_mle
from bayesmev.fits.clusters.fits import ClusterFit
from bayesmev.fits.clusters.index import extremal_index
from bayesmev.fits.clusters.m4 import simulate_m4

__all__ = ["ClusterFit", "decluster", "extremal_index", "find", "fit", "fit_mle", "simulate_m4"]
