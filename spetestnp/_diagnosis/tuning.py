"""The tuned constants of the diagnosis, and its limits on work.

The order of preference among the forms is with the forms, in `search/forms.py` and `menu.py`.
`python -m benchmarks advice.models sensitivity` halves and doubles the main ones.
"""

# The criterion.

# The share of the price of multiplicity that a change pays: Chen and Chen's γ. At one, the prior is
# flat on the number of changes.
GAMMA = 1.0
# What each step down the order of preference costs, on the scale of a χ². Two is a prior odds of e.
PREFERENCE = 2.0
# The data count as at most so many rows, or in a large sample every column would pay for itself.
# A column must then remove about 0.4% of the squared error.
MOST_EFFECTIVE_ROWS = 2000
# Every change pays this too, so that none rests on weak evidence. Kass and Raftery (1995) call a
# difference in BIC of over 6 strong evidence, and one of over 10 very strong.
STRONG_GAIN = 6.0
# What a regressor's log pays once the outcome has one. Log on log is the commonest mend of all.
LOG_ON_LOG = 3.0
# A model needs so many residual degrees of freedom for each column that it adds.
ROWS_PER_COLUMN = 3
# When controls are chosen for a focus, a column has AIC's price, a form pays this share of its
# prior's, and no change needs strong evidence. A control that is left out biases the estimate, and
# a spare one only widens its interval.
CONTROL_COLUMN_COST, CONTROL_PRIOR_SHARE = 2.0, 0.5
# A numeric variable with at most so many values may get a dummy for each.
FEW_VALUES = 12

# The ladder.

# A model clearly beats another only if it gains this share of the typed model's error, as well as
# one standard error. In a large sample the standard error alone would favour any longer model.
GAIN_THAT_MATTERS = 0.01
# Nor does it beat one that has this share of its own gain, as Harrell (2015) simplifies a full
# model to one that keeps nearly all that it explains. But to remove this share of the other's
# error always matters, or an exact law would lose to a close approximation.
NEARLY_ALL = 0.93
# Another scale describes the data far better if it gains so much in BIC: very strong evidence.
FAR_BETTER = 10.0
# A formula is short if it has at most so many new terms. Logs count as one, and a spline as two.
MOST_NEW_TERMS = 4

# The focus.

# A focus of which the controls leave a smaller share gets a warning: its error is then six times
# what it would be without them.
LITTLE_VARIATION = 0.03

# Findings.

# Added to the log evidence of the data and of the draws alike, when departures are ranked. The
# joint kernels gather the evidence of every departure, and explain none.
JOINT_HEAD_START = -2.0
# The same for a product of two variables. It is large in few rows, so a real one inflates its own
# variance.
PAIR_HEAD_START = 0.75
# A finding only repeats stronger ones if they leave less than this share of its χ².
REPEATING_SHARE = 0.25
# The level of the tests for a season along all the dates that a model omits, together.
SEASON_LEVEL = 0.01

# Cut-offs and censoring.

# A focus that changes at most so often along a control is set by cut-offs in it.
MOST_CUTS = 3
# A step in a control that would explain this share of a focus comes close to absorbing it. A step
# explains three quarters of a uniform variable itself, so no smooth link reaches this.
ABSORBING_SHARE = 0.9
# Each side of a cut-off needs so many distinct values for each degree of its polynomial.
VALUES_PER_DEGREE = 3
# The share of the rows at the outcome's lowest or highest value that suggests censoring.
LEAST_PILE = 0.02
# And the least number of such rows, since a few ties come from rounding.
FEWEST_IN_PILE = 6

# Suspect rows.

# Values are stray if a gap of this share of the others' range sets them apart. It takes in 99
# among the ages of workers.
STRAY_GAP = 1 / 3
# At most so many single rows are doubted. More than a handful are a heavy tail, and no errors.
MOST_SINGLE_ROWS = 5
# And at most one for so many residual degrees of freedom, or deleting rows would fit anything.
FREEDOM_PER_OUTLIER = 10

# The variance check.

# The prior's expected χ² for a shape of the spread: about what can just be detected.
VARIANCE_SIGNAL = 12.0
# Absolute residuals are capped at so many times their mean, or an outlier would be the test.
LARGEST_CHECKED_SIZE = 4.0
# The same for a squared Pearson residual, which would hide overdispersion by its own variance.
LARGEST_SQUARE = 25.0
# A robust standard error that differs from the fit's by this ratio is worth a remedy.
ERROR_RATIO = 1.15
# With fewer rows to a column, HC0 is far too small, and a quasi-likelihood scale is the remedy.
FEW_ROWS_PER_COLUMN = 10

# Limits on work. They trade time against what is tried, and were not fitted to any answer.

SEARCHED_ROWS = 10_000  # five times the effective rows, so sampling adds little noise
JUDGED_ROWS = 100_000  # the models of the table are scanned on so many
MOST_RIVALS = 5  # of a rung's best models, among which each fold chooses again
MOST_SEARCHED_VARIABLES = 50  # get the plainest forms
MOST_BENDING = 10  # of those get every form, and as many pairs as they make get products
