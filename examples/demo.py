"""Waves and surges in one call, with a report; then an angular analysis of stock losses."""

import bayesmev as bm

study = bm.assess(bm.datasets.load("wavesurge"), per_year=580, random_seed=1)
event = "wave > 9 and surge > 0.7"
print(study, study.return_period(event), study.return_level("wave", years=[10, 50]), sep="\n\n")
contour = {"variables": ["wave", "surge"], "years": 10}
page = study.report("report.html", [event], contours=[contour])
print(f"\nWrote {page}\n")

losses = -100 * bm.datasets.load("eu_stocks")[["DAX", "SMI", "CAC"]].pct_change().dropna()
families = ["logistic", "tilted_dirichlet", "pairwise_beta", "husler_reiss", "extremal_t"]
ranking = bm.compare(bm.RadialExcesses(losses, per_year=260), families, adjust=True, random_seed=1)
level = ranking.average().return_level("DAX", years=10, joint_with="SMI > 3 and CAC > 3")
print(ranking, level, sep="\n\n")
