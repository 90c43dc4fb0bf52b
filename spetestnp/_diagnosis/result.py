"""The result of `diagnose`."""

import threading
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from .._inputs.scope import Scope
from .._models.fitting.fisher_scoring import family_of
from .._results import diagnosis_text, doubts_text
from .._results.diagnosis_fields import DiagnosisFields
from .._results.display import Summary
from .._results.findings import Alternative, Doubt, Effect, Finding, VariableRow
from .._results.subplot_drawing import Band, draw_subplots
from .refit import Fingerprint, refit_of

# The libraries that refit swap the process's warning filters, which two threads cannot do at once.
_ONE_AT_A_TIME = threading.RLock()
_FINDING_COLUMNS = ["kind", "variables", "pval", "size", "term"]
_ALTERNATIVE_COLUMNS = ["formula", "family", "columns", "pval", "error", "se", "rung"]
_EFFECT_COLUMNS = ["estimate", "se", "robust", "robust_se", "low", "high", "pval", "terms"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Diagnosis(DiagnosisFields):
    """The result of `diagnose`: whether a model is wrong, where, and how much it matters.

    Attributes
    ----------
    stat, pval : float
        The scan's statistic and p-value, as `spe_test` gives them for the same seed. On few rows
        they are those of ``boot="parametric"``, which for counts here allows for overdispersion.
    suggested_formula : str or None
        The model's formula, with its outcome and all its terms, plus `terms`; None for a model
        without a formula. The data chose those terms, so p-values from a refit are optimistic.
    terms : tuple of str
        What the best alternative on the model's own scale adds.
    mended_pval : float
        The scan's p-value once `terms` are added.
    misfit : float
        The share of the residual variance that `terms` remove, out of sample. It is a lower bound
        on all misfit, and no proof of a good fit.
    misfit_interval : tuple of float
        A 90% interval for it. With no terms, it reaches as far as the strongest finding could.
    influential : tuple
        The index labels of the suspect rows, which decide the fit or its verdict. No figure leaves
        them out, apart from the p-value in `doubts`.
    variance : named tuple or None
        Whether the errors' spread ``departs`` from what the fit assumes, with its ``pval``; the
        variable ``along`` which it moves most, and the ``ratio`` of the highest standard deviation
        to the lowest; a count's or a binomial's ``dispersion``; and, if the fit's own standard
        errors suffer, a ``remedy``. None for a model whose variance is not checked: one of
        quantiles, categories or hazards, or of counts with extra zeros.
    level, nobs, nboot, x_names, y_name, fixed_effects, claim, clustered_by, lags, unscanned
        What was tested, and how, as for `STNP`.
    time, prewhitened, prewhitened_along, too_few_clusters
        The declared time, its filter, and what the clusters cannot test, as for `STNP`.
    """

    _fingerprint: Fingerprint | None = None  # of the diagnosed fit; formats 2 and 3 lack it

    @property
    def doubts(self) -> pd.DataFrame:
        """What the library suspects but did not act on, as a new frame.

        ``cause`` is "undeclared clusters", "undeclared series", "suspect rows" or "misfit or
        overdispersion". ``argument`` says what to pass or to do, and ``pval`` is the p-value that
        this gives.
        """
        frame = pd.DataFrame(doubts_text.doubts(self), columns=Doubt._fields, dtype=object)
        return frame.astype({"pval": float})

    @property
    def verdict(self) -> str:
        """One of "rejected", "not rejected" and "in doubt".

        It is in doubt if `pval` and the p-value of one of the `doubts` lie on opposite sides of
        `level`.
        """
        if doubts_text.is_in_doubt(self):
            return "in doubt"
        return "rejected" if self._is_rejected_at(self.pval) else "not rejected"

    @property
    def findings(self) -> pd.DataFrame:
        """The strongest finding and all other significant ones, as a new frame.

        Its columns are ``kind``, ``variables``, ``pval`` (adjusted for everything scanned),
        ``size`` (the root mean square of the departure, in the outcome's units) and ``term``. For
        held-out predictions and nonlinear fits, ``direction`` says where they are too high or low.
        """
        frame = pd.DataFrame(list(self._findings), columns=Finding._fields, dtype=object)
        wanted = _FINDING_COLUMNS + (
            ["direction"] if self._is_held_out or self._is_nonlinear else []
        )
        return frame[wanted].astype({"pval": float, "size": float})

    @property
    def table(self) -> pd.DataFrame:
        """A row for every variable, those that pass too, as a new frame.

        ``pval`` tests the form along it as if it had been named beforehand, and ``adjusted``
        allows for everything scanned. ``size`` is the root mean square of a smooth departure along
        it, in the outcome's units, and ``bound`` is a 95% upper limit on that. ``form`` is what the
        recommended model gives it. The frame is empty if an earlier release stored the diagnosis.
        """
        frame = pd.DataFrame(list(self._table), columns=VariableRow._fields, dtype=object)
        numbers = dict.fromkeys(["pval", "adjusted", "size", "bound"], float)
        return frame.set_index("name").rename_axis(None).astype(numbers)

    @property
    def alternatives(self) -> pd.DataFrame:
        """The table from which the advice comes, with the recommended model first, as a new frame.

        Its columns are ``formula``; ``family``, to pass to ``smf.glm``, or None to fit as before;
        ``columns``, the number of coefficients; ``pval``, from the scan of that model; ``error``,
        its cross-validated loss over that of the model as typed; ``se``, the paired standard error
        of the log of its error over the first row's; and ``rung``, which is "as typed", "plain",
        "short" or "flexible". The last two are None if an earlier release stored the diagnosis.
        """
        frame = pd.DataFrame(list(self._alternatives), columns=Alternative._fields, dtype=object)
        families = [names and family_of(*names) for names in frame.family]
        frame = frame.assign(family=pd.Series(families, dtype=object))[_ALTERNATIVE_COLUMNS]
        numbers = ["pval", "error", *(["se"] if frame.se.notna().all() else [])]
        return frame.astype({"columns": int} | dict.fromkeys(numbers, float))

    @property
    def effects(self) -> pd.DataFrame:
        """The coefficients of the `focus` variables, as a new frame. Empty without a focus.

        ``estimate`` and ``se`` are as fitted. ``robust`` and ``robust_se``, with the 95% interval
        from ``low`` to ``high``, are with ``terms`` added. ``pval`` is for the difference.
        """
        frame = pd.DataFrame(list(self._effects), columns=Effect._fields, dtype=object)
        frame = frame.set_index("name").rename_axis(None)[_EFFECT_COLUMNS]
        return frame.astype(dict.fromkeys(_EFFECT_COLUMNS[:-1], float))

    def refit(self, fit: Any, alternative: int = 0, *, data: Any = None) -> Any:
        """Fit one of `alternatives` in the library that made your fit.

        It has the fit's rows, weights, offset, effects and covariance. It is checked twice: the
        same route must repeat your fit from your own terms, and the result must have the advised
        model's rows, columns and fitted values. A warning names anything that differs. Your fit
        and your data are left as they are.

        Parameters
        ----------
        fit : fit or str
            The model that was diagnosed.
        alternative : int
            A row of `alternatives`. The first is the recommended model.
        data : DataFrame, optional
            The frame that was passed to `diagnose`, if one was.

        Returns
        -------
        A fitted model of the same library
        """
        if self._fingerprint is None:
            raise ValueError(
                "This diagnosis was stored by an earlier release, which kept only the text of its "
                "alternatives. Fit that formula, or diagnose the model again."
            )
        count = len(self._alternatives)
        is_whole = isinstance(alternative, int | np.integer) and not isinstance(alternative, bool)
        if not is_whole or not -count <= alternative < count:
            raise ValueError(
                f"alternative={alternative!r} is not a row of alternatives. Pass a whole number "
                f"from 0 to {count - 1}."
            )
        stored = self._alternatives[alternative].stored
        with _ONE_AT_A_TIME:
            return refit_of(self._fingerprint, stored, fit, data, Scope.of_caller())

    def to_dict(self) -> dict[str, Any]:
        """Every attribute, as numbers, strings, lists and dicts."""
        public = {name: value for name, value in super().to_dict().items() if name[0] != "_"}
        is_plain = (int, float, str)
        return public | {
            "verdict": self.verdict,
            "doubts": self.doubts.to_dict("records"),
            "influential": [
                label if isinstance(label, is_plain) else str(label) for label in self.influential
            ],
            "variance": self.variance and self.variance._asdict(),
            "findings": [
                row | {"variables": list(row["variables"])}
                for row in self.findings.to_dict("records")
            ],
            "table": self.table.to_dict("index"),
            "alternatives": [
                {name: getattr(alternative, name) for name in _ALTERNATIVE_COLUMNS}
                | {"family": alternative.family and list(alternative.family)}
                for alternative in self._alternatives
            ],
            "effects": {
                name: row | {"terms": list(row["terms"])}
                for name, row in self.effects.to_dict("index").items()
            },
        }

    def summary(self) -> Summary:
        """The verdict, what was tested and `table`, shown as text or, in a notebook, as HTML."""
        advice, *others = diagnosis_text.paragraphs(self)
        claim = f"The model gives the mean of {self.y_name} at every value of the variables."
        facts = [("Verdict", diagnosis_text.verdict(self))]
        if advice:
            sentences = (
                f"{text.strip()}." if is_verbatim else text.strip() for text, is_verbatim in advice
            )
            facts.append(("Advice", " ".join(sentences)))
        facts += [
            ("Null hypothesis", self.claim or claim),
            ("Variables", ", ".join(self.x_names)),
            ("Draws", str(self.nboot)),
        ]
        notes = [paragraph.text for block in others for paragraph in block]
        changes, variables = diagnosis_text.table(self), diagnosis_text.variable_table(self)
        return Summary("Diagnosis", facts, changes, notes, variables)

    def __repr__(self) -> str:
        return diagnosis_text.report(self)

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def plot(
        self,
        ax: Any = None,
        *,
        save: str | PathLike[str] | None = None,
        show: bool = False,
        band: Band = "reference",
    ) -> Any:
        """Draw the curves of the variables to mend, with your model and the advised one.

        Each is as `curve` draws it, and suspect rows are marked. A new scale adds the residuals
        against the fitted values. With nothing to mend, it draws where the model fails, or comes
        closest to failing. Needs matplotlib.

        Parameters
        ----------
        ax : Axes or sequence of Axes, optional
            One for each of the first few panels, up to three.
        save : str or path, optional
            A file to write the figure to, however many panels it has.
        show : bool
            Open the figure in a window, or show it in a notebook.
        band : {"reference", "bins"}
            "reference" draws a smooth of the data, and the band around your model in which it
            would stay if the model were right. "bins" draws the bins' means in their own band.

        Returns
        -------
        Axes, or an array of them if there are several panels
        """
        if not self._subplots:
            raise ValueError(
                "The model fits any function of its variables, so there is no finding to plot. Add "
                "variables to x."
            )
        return draw_subplots(self._subplots, self._unit, ax, save, show, band)
