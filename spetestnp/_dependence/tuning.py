"""The tuned constants of the filter, the working covariance, and the search for dependence."""

# The flexible fit, on whose residuals correlation is tested.

# A bend in a variable that is so correlated, along time or in a group, can pass for dependence.
MIMICKING_CORRELATION = 0.5
# With one added column to so many rows, a test of correlation keeps most of its power.
ROWS_PER_BEND = 10
# More would cost time in a large sample, and remove only what is too small to mislead.
MOST_BENDS = 32
# Rows are sorted by a variable if at most this share of its steps go the other way, as they do
# where a new block of an experiment starts.
UNSORTED_STEPS = 0.1
# Along such a variable the fit has a column to so many rows, as a smooth of few rows would.
ROWS_PER_SORTED_BEND = 5
# That shape explains a run of residuals if an autoregression leaves so many times its variance. The
# shape follows a random walk too, but nine walks in ten stay under this, at any length.
SORTED_BEND = 3.0
# Columns that hardly vary within groups could fit every group's mean, and so hide the groups.
GROUPS_PER_BEND = 4

# The filter, where time is declared and `prewhiten` is not given.

# The level of the test for persistence. It is lax, as a needless filter keeps the level.
PERSISTENCE_LEVEL = 0.1
# The least product of the errors' and a regressor's autocorrelations that matters. It inflates a
# variance by a fifth.
LEAST_PERSISTENCE = 0.1
# A panel's units need so many periods on average, and all of them together so many rows, or they
# say too little about how the errors persist.
FEWEST_PERIODS, FEWEST_FILTERED_ROWS = 5, 25
# The gain in deviance at which a bend is taken out before the filter is estimated. Kass and Raftery
# (1995) call 10 very strong evidence. This is twice that, as the bend is the best of several, and
# errors that no short autoregression fits make any slow bend look better than it is.
PLAIN_BEND = 20.0
# A regressor is an earlier outcome if their ranks are this close in this share of the rows. The
# rows after a gap cannot match.
SAME_RANK, MATCHING_ROWS = 0.02, 0.75

# The working covariance.

# Its correlations stop here, so that no feature's variance is taken to be nothing.
HIGHEST_CORRELATION = 0.95

# Undeclared dependence. It changes no number, and only raises a doubt.

# The level of the tests of all groupings together, and of all orders. One order is the rule, and a
# short series gives its test little power.
GROUPS_LEVEL, SERIES_LEVEL = 0.01, 0.05
# Dependence counts if it multiplies the variance of some feature's score by so much, which about
# doubles the size of a 5% test.
LEAST_INFLATION = 1.25
# Andrews' (1991) bandwidth has 1.14 in this place. A test needs less bias than an estimate does.
LAG_FACTOR = 1.7
# A column with fewer values is an omitted regressor sooner than a set of clusters.
FEWEST_GROUPS = 6
# In fewer rows, a run of residuals cannot be told from a bend.
FEWEST_SERIES_ROWS = 20
# The share of the steps from row to row that makes a direction or a spacing the rule.
USUAL_STEPS = 0.75
# Group means are a measurement's effect if a quadratic in the label explains this share of them, or
# among many groups any share that is significant at `GROUPS_LEVEL`.
MEASUREMENT_SHARE = 0.75
