"""The words for a diagnosis's doubts: suspect rows, undeclared dependence and overdispersion."""

from collections.abc import Iterator
from typing import NamedTuple

from .diagnosis_fields import DiagnosisFields
from .display import number_text, pvalue_statement, shortened
from .findings import DependenceNote, Doubt, Effect, NoiseNote, RowsNote
from .noise_text import misfit_or_overdispersion, only_family_rejects

_LISTED_ROWS = 5
_NOTICEABLE_RATIO = 1.1  # of two intervals' widths


class DoubtText(NamedTuple):
    """One doubt in the report."""

    text: str
    matters: bool  # enough to open the report
    condition: str  # on which the advice holds, to follow "if"


def outcome_of(pval: float, diagnosis: DiagnosisFields) -> str:
    """A verdict with its p-value, such as "not rejected (p = 0.3)"."""
    word = "rejected" if diagnosis._is_rejected_at(pval) else "not rejected"
    return f"{word} ({pvalue_statement(pval, diagnosis.nboot)})"


def _which_rows(note: RowsNote, diagnosis: DiagnosisFields) -> tuple[str, str]:
    """The rows in words, and their first few labels."""
    labels = diagnosis.influential
    listed = [shortened(str(label), 20) for label in labels[:_LISTED_ROWS]]
    if len(labels) > _LISTED_ROWS:
        listed.append("…")
    rows = "1 row" if len(labels) == 1 else f"{len(labels):,} rows"
    if note.value is not None:
        rows += f" with {note.variable} = {number_text(note.value, 6)}"
    elif note.variable is not None:
        rows += f" far out in {note.variable}"
    return rows, f"(index {', '.join(listed)})"


def doubts(diagnosis: DiagnosisFields) -> list[Doubt]:
    """The rows of `Diagnosis.doubts`."""
    rows, dependence, listed = diagnosis._rows, diagnosis._dependence, []
    if rows is not None:
        listed.append(
            Doubt("suspect rows", " ".join(["drop", *_which_rows(rows, diagnosis)]), rows.pval)
        )
    if dependence is not None:
        cause = "undeclared series" if dependence.is_series else "undeclared clusters"
        listed.append(Doubt(cause, dependence.argument, dependence.pval))
    noise = diagnosis._noise
    if noise is not None and only_family_rejects(noise, diagnosis.pval, diagnosis.level):
        assert noise.family_pval is not None
        argument = 'spe_test(fit, "scan", boot="parametric")'
        listed.append(Doubt("misfit or overdispersion", argument, noise.family_pval))
    return listed


def _about_rows(note: RowsNote, diagnosis: DiagnosisFields) -> DoubtText:
    rows, labels = _which_rows(note, diagnosis)
    is_single = len(diagnosis.influential) == 1
    them, they, are, ending = ("it", "it", "is", "s") if is_single else ("them", "they", "are", "")
    model = f"your model for {shortened(diagnosis.y_name, 30)}"
    if note.decide_fit:
        effect = f"{they} decide{ending} the coefficients of {model}"
    elif diagnosis._overturns(note.pval):
        effect = f"the verdict on {model} turns on {them}"
    else:
        effect = f"{they} lie{ending} far from {model}, whatever its form"
    as_tested, without = outcome_of(diagnosis.pval, diagnosis), outcome_of(note.pval, diagnosis)
    if not diagnosis._overturns(note.pval):
        without = f"still {without}"
    remedy = f"Check {them} for an error or a missing-value code, and diagnose again."
    if note.look_genuine:
        remedy = f"If {they} {are} right, report the fit with and without {them}."
    return DoubtText(
        f"Look at {rows} first {labels}: {effect}. The model is {as_tested} with {them}, and "
        f"without {them} is {without}. {remedy}",
        matters=True,
        condition="that row is right" if is_single else "those rows are right",
    )


def _about_dependence(note: DependenceNote, diagnosis: DiagnosisFields) -> DoubtText:
    seen = f"The errors are correlated {note.where}"
    if diagnosis._overturns(note.pval):
        name, as_tested = shortened(diagnosis.y_name, 30), outcome_of(diagnosis.pval, diagnosis)
        text = (
            f"{seen}, so the verdict on your model for {name} is in doubt. It is {as_tested} as "
            f"tested. Pass {note.argument}, which gives "
            f"{pvalue_statement(note.pval, diagnosis.nboot)}."
        )
    else:
        text = (
            f"{seen}, which this diagnosis does not allow for. With {note.argument}, your model is "
            f"still {outcome_of(note.pval, diagnosis)}."
        )
    text += " Your standard errors should allow for the correlation too."
    if note.is_too_persistent and diagnosis._is_rejected_at(note.pval):
        text += (
            " The errors persist too long for lags to settle it, so the rejection may be spurious. "
            "Add lags of the outcome, or fit the model in differences."
        )
    return DoubtText(text, diagnosis._overturns(note.pval), "that correlation is only misfit")


def _about_counts(note: NoiseNote, diagnosis: DiagnosisFields) -> DoubtText:
    text = (
        f"The verdict on your model for {shortened(diagnosis.y_name, 30)} is in doubt. "
        f"{misfit_or_overdispersion(note, diagnosis.pval, diagnosis.nboot)}"
    )
    return DoubtText(text, matters=True, condition="the counts vary only as the family allows")


def texts(diagnosis: DiagnosisFields) -> list[DoubtText]:
    """Each doubt's paragraph, with those that overturn the verdict first."""
    rows, dependence, listed = diagnosis._rows, diagnosis._dependence, []
    if rows is not None:
        listed.append(_about_rows(rows, diagnosis))
    if dependence is not None:
        is_first = diagnosis._overturns(dependence.pval) and not (
            rows and diagnosis._overturns(rows.pval)
        )
        listed.insert(0 if is_first else len(listed), _about_dependence(dependence, diagnosis))
    noise = diagnosis._noise
    if noise is not None and only_family_rejects(noise, diagnosis.pval, diagnosis.level):
        listed.insert(0, _about_counts(noise, diagnosis))
    return listed


def provided(sentence: str, diagnosis: DiagnosisFields) -> str:
    """A sentence of advice, made conditional on any doubt that matters."""
    conditions = [doubt.condition for doubt in texts(diagnosis) if doubt.matters]
    if not conditions:
        return sentence
    return f"If {' and '.join(conditions)}, {sentence[0].lower()}{sentence[1:]}"


def is_in_doubt(diagnosis: DiagnosisFields) -> bool:
    return any(diagnosis._overturns(doubt.pval) for doubt in doubts(diagnosis))


def bearing_on(effect: Effect, diagnosis: DiagnosisFields) -> Iterator[str]:
    """A sentence for each doubt that bears on a focus's interval."""
    if diagnosis._dependence is not None and effect.widening > _NOTICEABLE_RATIO:
        yield (
            f"The interval is in doubt: with {diagnosis._dependence.argument} it would be about "
            f"{effect.widening:.1f} times as wide."
        )
    if diagnosis._rows is not None:
        yield "The interval is in doubt, since it rests on the suspect rows too."
