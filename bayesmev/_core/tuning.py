"""The numbers that decide answers and that no theory fixes, each with its reason and source.

Limits on input, and the sizes of grids and samples that set only numerical error, stand beside
the code that they serve.
"""

# Storms

# Storms are sought among this many times sqrt(n) rows. Tuned on autoregressions and moving maxima.
STORM_SEARCH = 6
# A return after a lull belongs to the storm if returns are this much commoner than new storms are,
RETURNS_COMMONER = 2.0
# and chance would give so many this seldom. Both tuned on the same series.
RETURNS_BY_CHANCE = 2e-4
# A block for the variance of a count is this many lulls long. Tuned on the same series.
LULLS_IN_BLOCK = 8
# Durations are read where the record has this many storms, which fixes them to about a fifth,
ANCHOR_STORMS = 30
# and their trend from there to so many. Both tuned on autoregressions and moving maxima.
DEEP_STORMS = 240

# Margins

# The prior's spread of a tail's shape about zero, which holds the shapes of measured quantities.
SHAPE_SD = 0.5
# A tail holds this many times sqrt(n) storms. Tuned on the laws of the coverage study.
TAIL_STORMS = 3
# Of the tails' draws, these are paired by rank. Tuned on an "and" of two to four variables.
IN_STEP = (True, False, True, False, True)
# The prior's spread of the log of a tail's scale, about its median excess: weak, and free of units.
LOG_SCALE_SD = 2.0
# The threshold of a short record, from Heffernan and Tawn (2004).
PUBLISHED_QUANTILE = 0.7
# About the 1% point of the Anderson–Darling statistic (Choulakian and Stephens 2001).
MOST_MISFIT = 1.5
# The most that a tail holds of its record, as in Heffernan and Tawn (2004).
MOST_TAIL_SHARE = 0.3
# The bias of a shape, in standard errors, from which rounding moves an automatic threshold,
ROUNDING_AUTOMATIC = 0.25
# or a named one, which is kept for longer so that published analyses can be repeated.
ROUNDING_NAMED = 0.75
# A step of this share of the mean excess always matters. Tuned on rounded exponential samples.
COARSE_STEP = 0.15
# A lone effect on a tail's log scale is about nothing, small or large. Tuned on seasons and trends.
SIZES_OF_EFFECT = (0.015, 0.08, 0.5)
# Storms or maxima for each parameter of a formula. By judgement.
STORMS_FOR_PARAMETER = 4
# An automatic threshold leaves this many storms for each part of a formula. By judgement.
STORMS_FOR_TERM = {"plain": 15, "harmonics": 40, "smooth": 150, "cyclic": 150}
# The chance of taking a steady covariate for one that drifts: a usual level for a test.
DRIFT_ALARM = 0.01
# The kernel that follows a drift, as a share of the record. By judgement.
DRIFT_BANDWIDTH = 0.1
# The chance of a false warning of a trend, over all the columns: a usual level for a test.
TREND_ALARM = 0.005
# The stretches compared in a record of few years. Tuned on the false alarms of seasonal series.
TREND_STRETCHES = 26
# So many of the largest storms are checked against the tail,
LARGEST_STORMS = 3
# each at this predictive chance: a usual level for a test.
OUTSIDE_TAIL = 0.01

# Dependence

# The conditional model sees this many times sqrt(n) storms. Tuned on Gaussian and logistic laws.
CONDITIONAL_STORMS = 5
# The eta of weak but lasting dependence at real levels. Tuned on logistic and Student laws.
CLEARLY_FADING = 0.87
# The most draws that take dependence to last, and the standard errors by which eta may fall short
LASTING_SHARE = 0.2
# before that share has halved. Both tuned on Gaussian, logistic and Student pairs.
LASTING_HALVED_AT = 3.0
# The Laplace level from which the constraints hold (Keef, Papastathopoulos and Tawn 2013).
CONSTRAINED_FROM = 10.0
# An event with fewer residuals' worth, for each variable past the second, is extrapolated,
LEAST_RESIDUALS = 8.0
# or if it cannot be, doubted below this many. Both tuned on eleven kinds of law.
LEAST_SUPPORT = 2.0
# The prior's spread of the log power of a ray's tail; tuned, like the next five, on those laws.
RAY_WIDE = 0.4
# That spread where a reference curve fits the whole record,
RAY_NARROW = 0.04
# and its weight then.
RAY_NARROW_SHARE = 0.8
# The rows in a ray's tail, over the usual count.
RAY_MORE_ROWS = 7 / 3
# With fewer independent rows, passing the test of fit means little.
RAY_LEAST_ROWS = 2000
# The level of that test.
RAY_TEST_LEVEL = 0.05
# Joint exceedances are counted in this top share: the usual level of an empirical chi.
JOINT_TAIL_SHARE = 0.05
# Uneven storms skew that count more than its variance shows. Tuned on autoregressions.
UNEVEN_STORMS = 2.0

# The default model of `assess`. Those set by judgement were tried on the tuning laws only.

# The prior chance that a season, a trend or a covariate has an effect. By judgement.
EFFECT_CHANCE = 0.25
# The least of its three prior sizes, on a threshold in mean excesses, and on a log scale.
EFFECT_SIZE, SCALE_EFFECT_SIZE = 0.3, 0.04
# A term with less posterior weight is dropped, as in Occam's window (Madigan and Raftery 1994).
NEGLIGIBLE_TERM = 0.02
# An effect on the dependence, on its unconstrained scale: its prior standard deviation in a formula
# that is given, and the small, middling and large ones of `assess`.
DEPENDENCE_SPREAD, DEPENDENCE_SIZES = 1.0, (0.1, 0.25, 0.6)
# The extreme rows that each parameter of such a formula needs.
ROWS_FOR_DEPENDENCE_TERM = 5
# The widest tail holds this many times the usual count, and is halved so many times, so that the
# candidates lie on both sides of the usual one.
WIDEST_TAIL, THRESHOLD_HALVINGS = 2.5, 3
# The least correlation between the draws of two tails in one group. By judgement.
TAIL_CORRELATION = 0.75
# The prior's spread of a conditional power about zero. By judgement.
POWER_SD = 0.5
# How far residuals are mixed, over the log of their number. By judgement.
RESIDUAL_SMOOTHING = 0.8
# Durations are read where the record has this many storms. Chosen on the Newlyn record.
LARGEST_ANCHOR = 12
# A smaller group stays with the rest, since weak dependence may pass for none. By judgement.
LEAST_GROUP = 4
# The chance of joining independent groups: a usual level for a test.
GROUP_ALARM = 0.01
# A season breaks an edge if moved storms pass it this many times as often as the record's,
EDGE_TIMES = 3.0
# and so many more. Both tuned on a buoy's wave heights and periods.
EDGE_SLACK = 25.0

# Storm populations. The priors were tuned on the first coasts of `benchmarks/hurricanes.py`.

# The prior odds of a rare, heavier population, and the posterior chance that counts as none.
RARE_ODDS, NEGLIGIBLE_POPULATION = 0.4, 0.1
# The storms among which it is sought: enough to fix the ordinary tail, and all of them in a tail.
SEARCHED_STORMS = 150
# Its mean excess, over that of the largest of so many exponential storms, and its gamma shape.
RARE_HEIGHTS, RARE_SHAPES = (0.6, 4.0), (1.5, 10.0)
# The usual coefficient of variation of a small population's peaks, and the spread of its log.
PEAK_VARIATION, PEAK_VARIATION_SD = 0.4, 0.35
# Its peaks are normal in one of these roots, which are equally likely: light to heavy tails.
PEAK_POWERS = (1, 2, 4)
# The mean and spread of the atanh of a variable's tie to its storm's strength.
PEAK_LOADING, PEAK_LOADING_SD = 1.15, 0.5

# Tides

# A lunar line has this many times the noise's power, which chance gives once in 100,000 or less.
TIDAL_LINE = 20.0
# A tide with under this share of the surge's spread adds 4% to the variance, and is left in.
LEAST_TIDE = 0.2

# A seasonal copula's bulk is learnt for a time of year from so many rows, which count an event of
# 1% to within a quarter. A share of the weight stays on all the rows, so that none is ruled out.
BULK_ROWS, BULK_POOLED = 1500, 0.1

# Limits

# A variable that is never negative is bounded by zero if its least value is under this share of its
# median. Zero is then within about twice the record's own reach, where a far level could pass it.
NEAR_ZERO = 2 / 3
# A mass at a limit has up to so many harmonics, since a dry season can start within weeks.
MASS_HARMONICS = 6
# What a harmonic costs in log-likelihood, as in Akaike's criterion.
MASS_PENALTY = 2.0
# A term or a number of harmonics with less weight than this is left out.
MASS_NEGLIGIBLE = 0.05
# The prior odds that a mass follows a trend, or a covariate. Most records have neither.
MASS_EFFECT_ODDS = 0.25
# The prior spread of a term's log odds, or the first harmonic's. It allows a rainless season.
MASS_SPREAD = 3.0

# Checks, which warn and change no answer

# The check's chance on each side, shared among its events. The fit has seen them, so few fail.
CHECK_ALARM = 0.1
# A history is refused if the gauge's count of its level has this chance; a belief is doubted at
# the second, on either side.
CONTRADICTION, CONFLICT = 1e-4, 0.025
# The chance of a false warning that an ensemble's members differ, or move together.
MEMBER_ALARM = 0.001
# The standard errors from which a step in the datum is named. By judgement.
STEP_ERRORS = 5.0

# How far the sites of one region usually differ, in the log of scale over location and in the
# shape. They are the means of exponential priors, set by judgement and not tuned.
REGIONAL_SPREADS = (0.3, 0.05)
# Sites still differ in proportion if this share of their values lies across zero. By judgement.
MOST_ACROSS_ZERO = 0.02
# The nominal chance that a sound region has a site named as a stray.
STRAY_ALARM = 0.005
