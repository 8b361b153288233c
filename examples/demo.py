"""Winter air pollution in Leeds: rank five families, ask about joint risk, and write a report."""

import warnings

import bayesmev as bm

# The doubts are kept on the ranking, and printed with it.
warnings.simplefilter("ignore", bm.FitWarning)

air = bm.datasets.load("leeds_winter")[["PM10", "NO", "SO2"]]
sample = bm.RadialExcesses(air, k=100, margin_quantile=0.7, per_year=120)
families = ["logistic", "tilted_dirichlet", "pairwise_beta", "husler_reiss", "extremal_t"]
ranking = bm.compare(sample, families, adjust=True, random_seed=1)
print(ranking, end="\n\n")

fit = ranking.average()
event = "PM10 > 95 and NO > 400 and SO2 > 40"
level = {"variable": "PM10", "years": [10, 50], "joint_with": "NO > 400 and SO2 > 40"}
print(fit.probability(event, empirical=True), end="\n\n")
print(fit.return_level(**level), end="\n\n")

print("The conditional model, which the warning points to:")
print(bm.conditional.fit_mle(air, per_year=120).probability(event), end="\n\n")

print("Wrote", ranking.report("report.html", [event, "PM10 + NO / 4 > 300"], levels=[level]))
