"""The result of a test, and how it shows."""

import textwrap
from dataclasses import dataclass
from typing import Any

from .._inference.details import AlgorithmDetails, SharedDetails
from .._inference.limits import NORMAL, SQUARED_MOTION, LimitDistribution, ratio_distribution
from .._inference.pvalues import pvalue
from .._statistics.registry import TITLES, OwnDetails
from .display import (
    Summary,
    five_decimals,
    pvalue_text,
    statistic_text,
    what_lacks_clusters,
    what_was_allowed_for,
    what_was_filtered,
    what_was_not_scanned,
)
from .one_test import OneTest

_USUAL_LEVEL = 0.05


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class STNP(AlgorithmDetails, OwnDetails, SharedDetails, OneTest):
    """The result of `spe_test`, with the settings really used. What did not apply is None.

    Attributes
    ----------
    stat, pval : float
        The statistic and its p-value; also spelt ``statistic`` and ``pvalue``.
    null_distribution : ndarray or None
        The bootstrap statistics.
    critical_values : dict
        By level: 0.1, 0.05 and 0.01, as far as the number of draws allows.
    type, rejection, norma, boot, nboot, ker, knorm, cch, hv, nbeta, direct, alphan
        As the arguments of `spe_test`. ``cova`` is the variance estimator of a normalised
        statistic. For a matrix of your own, ``type`` is ``"matrix"``.
    calibration : str or None
        The bootstrap that ran: ``"corrected"`` or ``"plain"``.
    nobs, x_names, y_name, model_kind
        What was tested.
    claim : str or None
        The null hypothesis, for a kind of model that states its own.
    clustered_by : tuple
        The name and the number of clusters of each way of clustering.
    weighting, unscanned
        For the scan: the weighting that ran, and in words what a cap left out.
    too_few_clusters : tuple of str
        For the scan: the variables whose form rests on too few clusters to be tested.
    nfeatures, nblocks : int or None
        For the scan: the features tested and, for many rows, the blocks that draws were made on.
    fixed_effects : tuple of str
        The terms of many levels that were left out of the default conditioning variables.
    beta_hat : dict or None
        pala's chosen direction in z, by variable.
    best_cch : float or None
        The bandwidth of the adaptive test's grid, ``cch``, that gave the statistic.
    var_type, cv, smoothed_out, reselect
        For hlr, whose ``cch`` is a dict by variable: the kinds, the cross-validation criterion,
        the variables that the bandwidths ignore, and whether each draw chose its own.
    df : tuple of int or None
        For lof: the degrees of freedom of the lack of fit and, for an F ratio, of the pure error.
    lags : int or None
        The bandwidth of the dependent wild bootstrap, from the call or the fit.
    time : str or None
        The column, index or fixed effect that was taken as the time, if any was declared.
    prewhitened, prewhitened_along
        If serial correlation was filtered out, the coefficients of the errors' autoregression, and
        the order that it follows, in words.
    refits : str or None
        How the draws estimated a nonlinear mean again: ``"Gauss–Newton steps"``, ``"full"`` or
        ``"linearised"``.
    failed_refits : int or None
        Draws left out because their refit failed. ``nboot`` counts the others.
    algorithm, approximation, approximation_error
        ``"exact"`` or ``"approx"``; for the latter, the method in words and its relative error.
    """

    type: str
    model_kind: str
    compat: bool
    claim: str | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Format 1 has no calibration: its only bootstrap was the plain one.
        older = {"calibration": state.get("boot") and "plain"}
        # Format 2 has neither the clusters' name nor the scan's weighting, which was the model's.
        older["clustered_by"] = (("", state["nclusters"]),) if state.get("nclusters") else ()
        older["weighting"] = "model" if state["type"] == "scan" else None
        super().__setstate__(older | state)

    @property
    def _limit(self) -> LimitDistribution:
        if self.df is not None:
            return ratio_distribution(self.df)
        return SQUARED_MOTION if self.type == "stute_zhu" else NORMAL

    @property
    def _labels(self) -> tuple[str, str]:
        statistic, verdict = super()._labels
        if self.df is None:
            return statistic, verdict
        if len(self.df) == 1:
            return f"Deviance ({self.df[0]} df)", verdict
        return self._limit.name, verdict if self.rejection == "bootstrap" else "p-value"

    def _text(self, value: float) -> str:
        return pvalue_text(value) if self.compat else statistic_text(value)

    @property
    def _printed_pvalue(self) -> str:
        return five_decimals(self.pval) if self.compat else super()._printed_pvalue

    @property
    def _title(self) -> str:
        return TITLES[self.type]

    @property
    def _is_normalized(self) -> bool:
        return self.norma != "no"

    def _verdict(self) -> list[str]:
        """The verdict in words, and the next step."""
        if self.pval <= _USUAL_LEVEL:
            return [
                f"The model is rejected at the {_USUAL_LEVEL:.0%} level.",
                "Next, diagnose(fit) shows where it fails, and what would mend it.",
            ]
        return [
            f"The model is not rejected at the {_USUAL_LEVEL:.0%} level. That does not prove it.",
            "Next, diagnose(fit) looks along each variable, and bounds what could be missed.",
        ]

    def __repr__(self) -> str:
        filtered = textwrap.wrap(what_was_filtered(self.prewhitened, self.prewhitened_along), 94)
        line = ""
        if not self.compat:
            dependence = self.clustered_by, self.lags, self.time, self.fixed_effects
            line = what_was_allowed_for(*dependence, is_said=bool(filtered))
        skipped = what_was_not_scanned(self.unscanned)
        thin = textwrap.wrap(what_lacks_clusters(self.too_few_clusters), 94)
        remarks = *filtered, line, *thin, skipped, *([] if self.compat else self._verdict())
        notes = "\n".join(f"  {remark}" for remark in remarks if remark)
        return f"{super().__repr__()}\n\n{notes}" if notes else super().__repr__()

    def _assumptions_of_lof(self) -> list[str]:
        if self.df is not None and len(self.df) == 1:
            return [
                "The deviance test assumes the family's own variance. It also rejects a true mean "
                "if the counts are overdispersed."
            ]
        if self.boot in ("wild", "smooth"):
            return []
        return ["The F test assumes normal errors, with one variance up to the fit's weights."]

    def _notes(self) -> list[str]:
        """The sentences that end the summary."""
        filtered = what_was_filtered(self.prewhitened, self.prewhitened_along)
        notes = [note for note in (filtered, what_lacks_clusters(self.too_few_clusters)) if note]
        if self.fixed_effects:
            notes.append(
                f"Fixed effects: {', '.join(self.fixed_effects)}. They stay in the model, but are "
                "not among the conditioning variables. Name them in x to condition on them too."
            )
        if self.approximation is not None:
            notes.append(
                f"The test's weight matrix was approximated by {self.approximation}. The "
                "statistic and its draws use the same matrix, so the p-value stays valid."
            )
        if self.compat:
            notes.append("compat=True: these are the numbers of the R package SpeTestNP 1.1.0.")
        if self.df is not None:
            notes += self._assumptions_of_lof()
        elif self.rejection == "asymptotics" and self._limit is not NORMAL:
            notes.append(
                "The asymptotic p-value is rough in small samples. Prefer rejection='bootstrap'."
            )
        elif self.rejection == "asymptotics" and self.compat:
            notes.append(
                "R's asymptotic p-value also rejects on a negative statistic, and so too often. "
                "Prefer rejection='bootstrap'."
            )
        elif self.rejection == "asymptotics":
            notes.append(
                "The asymptotic p-value is conservative in samples of usual size. Prefer "
                "rejection='bootstrap'."
            )
            if self.stat < 0:
                folded = five_decimals(pvalue(-self.stat, None))
                notes.append(f"For this statistic R's SpeTestNP would print p = {folded}.")
        return notes

    def summary(self) -> Summary:
        """The test in full, shown as text or, in a notebook, as HTML."""
        null = (
            f"The {self.model_kind} model is correctly specified: it gives the mean of "
            f"{self.y_name} at every value of the conditioning variables."
        )
        alternative = f"The mean of {self.y_name} is some other function of them."
        if self.claim is not None:
            null = self.claim
            alternative = "That fails at some values of the conditioning variables."
        return Summary(self._title, self._facts(null, alternative), notes=self._notes())
