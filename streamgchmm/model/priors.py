"""What is believed before any data: an illness like influenza.

Arrays over the three rates are always in the order of `RATES`.
"""

import numpy as np
from scipy.special import logit

RATES = ("recovery", "outside", "contact")
RECOVERY, OUTSIDE, CONTACT = range(3)

# The average person's rates, as normal distributions of the log-odds: ill for about five days,
# infected from outside once in 500 days, and by one contact in forty.
LOG_ODDS = logit(np.array([0.2, 0.002, 0.025]))
LOG_ODDS_SPREAD = np.array([0.4, 1.5, 1.0])

# Of the log-odds, per two standard deviations of a covariate or per 0/1 column.
EFFECT_SPREAD = 1.0
# Many covariates share this much variance between them, so that they cannot fit noise.
TOTAL_EFFECT_VARIANCE = 1.5

# The log of the beta-exponential link's first shape. A shape of 8 lets people with the same
# covariates differ by about a third.
LOG_SHAPE = float(np.log(8.0))
LOG_SHAPE_SPREAD = 1.0
SHAPE_EFFECT_SPREAD = 0.3

INITIAL = 0.02
INITIAL_WEIGHT = 30.0  # in people

# P(symptom | well, infectious) before the first refit, and for a name that comes after it.
FIRST_SYMPTOM = (0.07, 0.42)
LATER_SYMPTOM = (0.1, 0.3)
# Infection is expected to multiply a symptom's odds, however common it is among the well.
SYMPTOM_ODDS_RATIO = 10.0
# A rare one is still expected to take its share of this many symptoms, in a diary at least this long.
USUAL_SYMPTOMS, USUAL_DIARY = 2, 6
SYMPTOM_WEIGHT = 15.0  # in reports
