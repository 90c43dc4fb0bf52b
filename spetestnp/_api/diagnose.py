"""The public function `diagnose`. docs/design.md follows one call of it through the package."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from .. import _types
from .._checks import share
from .._diagnosis.effects.estimates import require_identified
from .._diagnosis.effects.focus import focus_columns
from .._diagnosis.pipeline import diagnosis_of
from .._diagnosis.result import Diagnosis
from .._diagnosis.tuning import JUDGED_ROWS
from .._inference.few_rows import with_test_for_design
from .._inference.verdict import warn_if_blind
from .._inputs.scope import Scope
from .._statistics.scan.evidence import ScanEvidence
from .._statistics.scan.statistic import TEST, Scan
from .._types import Default
from .wiring import build_problem, complete_run


def diagnose(
    model: Any,
    *,
    data: Any = None,
    x: str | Sequence[str] | ArrayLike | None = None,
    cluster: _types.Clusters = None,
    nboot: int | Default = None,
    rng: _types.Seed = None,
    level: float = 0.05,
    boot: _types.Boot = "wild",
    multipliers: _types.Multipliers | ArrayLike = "mammen",
    para: bool = False,
    n_jobs: int | None = None,
    progress: bool | None = None,
    lags: int | None = None,
    weighting: _types.Weighting = "estimated",
    focus: str | Sequence[str] | None = None,
    prewhiten: bool | None = None,
    time: _types.Time = None,
) -> Diagnosis:
    """Find what is wrong with a model, say how to mend it, and say how much it matters.

    It scans each variable, each interaction, the link and all variables jointly, and allows for
    having looked at them all. It reports suspect rows and undeclared dependence as doubts, which
    change no number, and searches for a better formula, scale or link.

    Parameters
    ----------
    model : fit or str
        As for `spe_test`.
    data : DataFrame, optional
        The data of a formula, and the first place where `x` and `cluster` are looked up.
    x : str, list of str, array_like or DataFrame, optional
        The variables to scan; by default the raw ones behind the formula. One that the model
        omits is also checked for a linear effect.
    cluster, nboot, rng
        As for `spe_test`.
    level : float
        The p-value at or below which the model is rejected, and a finding counts.
    boot : {"wild", "smooth", "parametric"}
        As for `spe_test`. With few rows for the model's size, the default gives way to the
        parametric bootstrap, and the report says what that assumes.
    multipliers, para, n_jobs, progress, lags, weighting, prewhiten, time
        As for `spe_test`.
    focus : str or list of str, optional
        Variables whose coefficients matter to you. Each must enter as a linear term or as
        dummies, and is estimated again with the other variables entering flexibly.

    Returns
    -------
    Diagnosis

    Examples
    --------
    >>> from spetestnp import datasets, diagnose
    >>> cps = datasets.load_cpssw8().head(1000)
    >>> found = diagnose("np.log(earnings) ~ age + education", data=cps, rng=0)
    >>> found.findings.variables[0], found.terms[0]
    (('age',), 'I(age**2)')
    """
    level = share("level", level)
    problem, tuning = build_problem([TEST], locals(), Scope.of_caller())
    if tuning.weighting != "model" or problem.dependence.is_pooled:  # "model" repeats old releases
        problem = with_test_for_design(problem)
    resampling = problem.settings.resampling
    if resampling is not None and (resampling.draws + 1) * level < 1:
        raise ValueError(f"nboot is too small for level={level:g}. Use {1 / level:.0f} or more.")
    columns = focus_columns(problem.model, focus)
    for name, its_columns in columns.items():
        require_identified(problem.model, name, its_columns)
    scans = [Scan(part, tuning, keeps_evidence=True) for part in problem.parts()]
    draws = resampling.draws if resampling else 0
    # The advice costs about two scans of the rows that it is judged on.
    n_scans = 1 + 2 * min(1, JUDGED_ROWS / problem.model.nobs)
    seconds = n_scans * sum(scan.seconds(draws, 1) for scan in scans)
    with problem.settings.execution.workers(seconds) as workers:
        run = complete_run(problem, [TEST], [[scan] for scan in scans], workers)
        test, scanners = run.result(TEST.name), [scan.scanner for scan in scans]
        if not run.saturated:
            warn_if_blind(problem, [(test.boot, test.pval)])
        evidence = ScanEvidence(scanners, run.outcome.drawn, scans[0].unfiltered)
        evidence = evidence.with_family_noise(problem, workers)
        if evidence.family_pval is not None:
            test = replace(test, stat=float(evidence.totals[0]), pval=evidence.pval)
        return diagnosis_of(problem, evidence, test, level, columns, workers)
