"""The public function `spe_test_all`: several tests on shared draws, with one verdict."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _types
from .._dependence.declared import Stated
from .._inference.problem import Inputs
from .._inference.verdict import adjusted_pvalues
from .._inputs.scope import Scope
from .._options.drawing import BootstrapOptions
from .._options.running import RunOptions
from .._options.settings import CalibrationOptions
from .._results.combined import CombinedResult
from .._statistics.registry import StatisticOptions, definition_of
from .._types import Default
from .wiring import build_problem, run_tests, warn_of_verdict


def spe_test_all(
    model: Any,
    types: Sequence[_types.TestName] = ("icm", "zheng", "esca", "pala", "sicm"),
    *,
    norma: _types.Normalization = "no",
    boot: _types.Boot = "wild",
    nboot: int | Default = None,
    para: bool = False,
    ker: _types.KernelName = "normal",
    knorm: _types.KernelNorm = "sd",
    hv: float | Default = None,
    nbeta: int | Default = None,
    data: Any = None,
    x: str | Sequence[str] | ArrayLike | None = None,
    standardize: _types.Standardize = True,
    betas: ArrayLike | None = None,
    multipliers: _types.Multipliers | ArrayLike = "mammen",
    cluster: _types.Clusters = None,
    rng: _types.Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    algorithm: _types.Algorithm = "auto",
    var_type: str | None = None,
    reselect: bool | None = None,
    calibration: _types.Calibration = "corrected",
    lags: int | None = None,
    residuals: _types.Residuals = "weighted",
    weighting: _types.Weighting = "estimated",
    prewhiten: bool | None = None,
    time: _types.Time = None,
) -> CombinedResult:
    """Run several tests on the same draws, and combine them into one p-value.

    The arguments that are not listed below are those of `spe_test`, and go to each test that takes
    them. Bandwidths and favoured directions stay at their defaults, as they mean different things
    to each test.

    Parameters
    ----------
    model : fit or str
        As for `spe_test`.
    types : sequence of str
        The tests; by default the five of SpeTestNP.

    Returns
    -------
    CombinedResult

    Examples
    --------
    >>> from spetestnp import datasets, spe_test_all
    >>> cps = datasets.load_cpssw8().head(1000)
    >>> spe_test_all("earnings ~ age + education", data=cps, rng=0).pval < 0.01
    True
    """
    names: list[Any] = []
    if np.iterable(types):
        names = [types] if isinstance(types, str) else list(types)
    tests = [definition_of(name, "types") for name in names]
    if not tests or len(set(names)) < len(names):
        raise ValueError(f"types={types!r} is empty or repeats a test. Name each test once.")
    problem, tuning = build_problem(
        tests,
        Inputs(model, data, x, rng, Scope.of_caller(), Stated(cluster, lags, prewhiten, time)),
        StatisticOptions(
            norma=norma,
            ker=ker,
            knorm=knorm,
            hv=hv,
            nbeta=nbeta,
            standardize=standardize,
            betas=betas,
            var_type=var_type,
            reselect=reselect,
            weighting=weighting,
        ),
        BootstrapOptions(boot=boot, nboot=nboot, multipliers=multipliers),
        CalibrationOptions(calibration=calibration, residuals=residuals),
        RunOptions(para=para, n_jobs=n_jobs, progress=progress, algorithm=algorithm),
    )
    run = run_tests(tests, problem, tuning)
    outcome = run.outcome
    results = {name: run.result(name) for name in run.statistics}
    assert outcome.draws is not None
    values = np.column_stack([outcome.observed, outcome.draws])
    unadjusted = np.array([result.pval for result in results.values()])
    adjusted = np.maximum(adjusted_pvalues(values), unadjusted)  # a saturated model's stays at one
    warn_of_verdict(run, list(results.values()), adjusted.min())
    return CombinedResult(
        stat=float(unadjusted.min()),
        pval=float(adjusted.min()),
        results=results,
        adjusted=dict(zip(results, adjusted.tolist(), strict=True)),
        nboot=outcome.draws.shape[1],
        nobs=run.problem.model.nobs,
    )
