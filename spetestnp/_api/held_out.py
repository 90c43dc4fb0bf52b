"""The public function `held_out`."""

from typing import Any

from numpy.typing import ArrayLike

from .._models.adapters.held_out import HeldOut, collect


def held_out(
    y: ArrayLike, predicted: ArrayLike, x: Any = None, *, weights: ArrayLike | None = None
) -> HeldOut:
    """Make a model of predictions, so that any learner or published score can be tested.

    The null hypothesis is that `predicted` is the mean of `y` at every value of `x`. Whatever
    made the predictions must not have seen these rows.

    Parameters
    ----------
    y : array_like
        The outcomes: continuous, counts, or two classes with any labels.
    predicted : array_like
        The predicted means: probabilities for a binary outcome, and for a count the expected
        count with its exposure. Of two classes, the later in sorted order is the event, and both
        columns of ``predict_proba`` may be passed.
    x : DataFrame, dict, array_like or sparse matrix, optional
        The variables. They may be categoricals or dates, and a missing value counts as a level of
        its own. Without them, the overall level and the calibration alone are tested.
    weights : array_like, optional
        Sampling or precision weights. Rows of weight zero are left out.

    Returns
    -------
    model
        For `spe_test`, `spe_test_all`, `diagnose` and `plot_residual_process`.

    Examples
    --------
    >>> from spetestnp import datasets, diagnose, held_out
    >>> cps = datasets.load_cpssw8().head(2000)
    >>> rule_of_thumb = 1.3 * cps.education
    >>> model = held_out(cps.earnings, rule_of_thumb, cps[["age", "education", "gender"]])
    >>> diagnose(model, rng=0).pval < 0.01
    True
    """
    return collect(y, predicted, x, weights)
