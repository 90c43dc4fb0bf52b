"""`diagnose`."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from .. import _types
from .._checks import share
from .._diagnosis.report import diagnosis
from .._inference.problem import Inputs
from .._inputs.scope import Scope
from .._options.drawing import Drawing
from .._options.running import Running
from .._options.settings import Calibrating
from .._results.diagnosis import Diagnosis
from .._statistics.registry import Tuning
from .._statistics.scan.statistic import TEST, Scan
from .._types import Default
from .wiring import finish, pose


def diagnose(
    model: Any,
    *,
    data: Any = None,
    x: str | Sequence[str] | ArrayLike | None = None,
    cluster: str | ArrayLike | None = None,
    nboot: int | Default = None,
    rng: _types.Seed = None,
    level: float = 0.05,
    boot: _types.Boot = "wild",
    multipliers: _types.Multipliers | ArrayLike = "mammen",
    para: bool = False,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Diagnosis:
    """Find what is wrong with a model, say how to mend it, and say how much it matters.

    It scans each variable, each interaction, the link and all variables jointly, and pays for
    having looked at them all.

    Parameters
    ----------
    model : fit or str
        As for `spe_test`.
    data : DataFrame, optional
        The data of a formula, and the first place where `x` and `cluster` are looked up.
    x : str, list of str, array_like or DataFrame, optional
        The variables to scan; by default the raw ones behind the formula. One that the model
        omits is scanned from its linear term up.
    cluster, nboot, rng
        As for `spe_test`.
    level : float
        The p-value at or below which the model is rejected, and a finding counts.
    boot, multipliers, para, n_jobs, progress
        As for `spe_test`.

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
    problem, tuning = pose(
        [TEST],
        Inputs(model, data, x, cluster, rng, Scope.of_caller()),
        Tuning(),
        Drawing(boot=boot, nboot=nboot, multipliers=multipliers),
        Calibrating(),
        Running(para=para, n_jobs=n_jobs, progress=progress),
    )
    resampling = problem.settings.resampling
    if resampling is not None and (resampling.draws + 1) * level < 1:
        raise ValueError(f"nboot is too small for level={level:g}. Use {1 / level:.0f} or more.")
    scans = [Scan(part, tuning, keeps_places=True) for part in problem.parts()]
    test = finish(problem, [TEST], [[one] for one in scans]).result(TEST.name)
    return diagnosis(problem, scans, test, level)
