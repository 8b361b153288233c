"""Remedies that name Python objects, each with its wording for the command line.

Messages take their remedies from here, so that the command line can swap the one for the other.
"""

from typing import Self


class Remedy(str):
    """A sentence for Python users, which carries the one for the command line."""

    command_line: str

    def __new__(cls, python: str, command_line: str = "") -> Self:
        remedy = super().__new__(cls, python)
        remedy.command_line = command_line
        return remedy


SETTLE_RATE = Remedy("Pass per_year= to settle it.", "Pass --per-year to settle it.")
ONE_CLOCK = Remedy(
    "Put them on one clock first, with bm.align(data).",
    "Put them on one clock with --step, such as --step 1D.",
)
PIVOT = Remedy("For a DataFrame, use its pivot method.", " ")
ALLOW_FOR_MEMORY = Remedy(
    "Fit with adjust=True, which allows for storms.",
    "Run the command again on the record itself, which allows for storms.",
)
COUNT_STORMS = Remedy(
    "Shorter periods are those between storms, with count='storms'.",
    "Shorter periods are those between storms, with --count storms.",
)
FEWER_EXCEEDANCES = Remedy(
    "Raise the threshold, to leave a quarter as many exceedances, and see bm.plots.marginal_qq.",
    "Raise --quantile, to leave a quarter as many exceedances.",
)
HIGHER_TAIL = Remedy(
    "Fit the tail to its largest 20 storms or so, through the threshold or its quantile, and "
    "design for the worse of the two answers.",
    "Raise --quantile, to leave about 20 storms, and design for the worse of the two answers.",
)
GO_BY_THE_RECORD = "For events no rarer than this, go by the count in the record."
HIGHER_DEPENDENCE = Remedy(
    "Fit the dependence to fewer rows, with a higher quantile=, and design for the worse answer.",
    GO_BY_THE_RECORD,
)
POPULATIONS = Remedy(
    "If some storms are of another kind, label them with populations= in bm.assess.",
    "If some storms are of another kind, label them with --populations in bayesmev assess.",
)
GIVE_A_TIDE = Remedy(
    "Give its predicted levels as tide=.", "Name a column of predicted levels in --tide."
)
PASS_A_HISTORY = Remedy("To use them, pass", "To use them, assess the record from Python with")
FIT_A_TREND = Remedy("Pass formula='trend'.", "Pass --formula trend.")
SET_STORM_GAP = Remedy(
    "If you know how long its storms last, pass storm_gap=.",
    "If you know how long its storms last, pass --storm-gap.",
)
STORM_THRESHOLDS = Remedy(
    "Leave the thresholds to the default, or pass thresholds=data.attrs['thresholds'].",
    "Leave out --quantile.",
)
CONDITIONAL = Remedy(
    "Use the conditional model, bm.conditional.fit.",
    "Use the command 'bayesmev assess', whose model allows for this.",
)
CONDITIONAL_FOR_MAXIMA = Remedy(
    "Use the conditional model on the maxima, bm.conditional.fit(sample.maxima, quantile=0.6).",
    CONDITIONAL.command_line,
)
CENSOR_TIES = Remedy(
    "bm.ThresholdExcesses censors such values instead of trusting them.",
    "--likelihood censored censors such values instead of trusting them.",
)
CENSOR_ROWS = Remedy("Fit it to bm.ThresholdExcesses.", "Use --likelihood censored.")
ANNUAL_MAXIMA = Remedy(
    "If they are annual maxima, pass per_year=1.", "If they are annual maxima, pass --per-year 1."
)
TWO_STEPS = Remedy("Make the sample with two_step=True.", "Pass --two-step.")
POSTERIOR = Remedy("Use bm.fit.", "Use --method bayes.")
OTHER_FAMILY = Remedy(
    "Try a simpler family, or bm.fit.", "Try a simpler family, or --method bayes."
)
COUNT_ROWS = Remedy(
    "Count the rows instead, with empirical=True.", "Go by the count of rows in the report instead."
)
LOW_EXTREMES = Remedy(
    "If low values are the extreme ones, assess with lower=. Otherwise go by empirical=True.",
    "If low values are the extreme ones, name the column in --lower.",
)
FIT_A_TAIL = Remedy("Leave out margins= to fit a tail.", "Fit again with fitted tails.")
PAIRWISE = Remedy("Make the sample with pairwise=True.", "Use --likelihood pairwise.")
ANGULAR_FAMILY = Remedy(
    "Fit it to bm.RadialExcesses, or use 'husler_reiss' here.",
    "Use --likelihood angular, or the family husler_reiss.",
)
SET_MISSING = Remedy(
    "If it is a recording error or a code for missing data, set it to NaN.",
    "If it is a recording error or a code for missing data, name it in --na-values.",
)
ADJUST = Remedy(
    "For design values, use the Bayesian method with adjust=True.",
    "For design values, use --method bayes.",
)
CENSORED = Remedy(
    "The censored one (ThresholdExcesses) is less biased, so prefer it where it is offered.",
    "The censored one (--likelihood censored) is less biased, so prefer it where it is offered.",
)
REMEDIES = tuple(value for value in list(globals().values()) if isinstance(value, Remedy))
