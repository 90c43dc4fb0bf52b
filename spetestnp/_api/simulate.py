"""The public function `simulate`."""

import inspect
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _types
from .._checks import count, recorded_warnings, share, suggestion, warn
from .._engine.random_streams import RandomStreams
from .._engine.running import budget
from .._options.running import RunOptions
from .._results.simulation import Incident, Outcome, Simulation
from .spe_test import spe_test

Design = Callable[[np.random.Generator], Any]
Test = Mapping[str, Any] | Callable[[Any], Any]

_TASKS = 100  # enough to balance the workers and move a progress bar, and few enough to send
_NOMINAL_SECONDS = 10.0  # a study's length is unknown, so workers that are asked for are started


def _as_pvalue(found: Any) -> float:
    value = np.asarray(getattr(found, "pvalue", found))
    if value.size != 1 or value.dtype.kind not in "fiu" or not 0 <= value.item() <= 1:
        raise ValueError("The test did not return a p-value. Return one number from 0 to 1.")
    return float(value.item())


@dataclass(frozen=True)
class _Study:
    """Everything that a worker needs to run some replications."""

    designs: Mapping[Hashable, Design]
    tests: Mapping[Hashable, Test]
    nboot: int
    seed: list[int]

    def _pvalue(self, test: Test, fit: Any, replication: int) -> float:
        if callable(test):
            return _as_pvalue(test(fit))
        is_asymptotic = str(test.get("rejection")).startswith("asymptotic")
        has_own_count = is_asymptotic or np.ndim(test.get("multipliers", "")) > 0
        options = {"nboot": None if has_own_count else self.nboot, "progress": False, **test}
        return spe_test(fit, **options, rng=[*self.seed, replication, 1]).pval

    def run(self, design: Hashable, replications: slice) -> list[Outcome | Incident]:
        records: list[Outcome | Incident] = []

        def attempt(test: Hashable, replication: int, work: Any, *arguments: Any) -> Any:
            with recorded_warnings() as messages:
                try:
                    result = work(*arguments)
                except Exception as error:  # one failure must not lose the study, and is reported
                    message, result = f"{type(error).__name__}: {error}", _FAILED
                    records.append(Incident(design, test, replication, "error", message))
            for message in dict.fromkeys(messages):
                records.append(Incident(design, test, replication, "warning", message))
            return result

        for replication in range(replications.start, replications.stop):
            rng = np.random.default_rng([*self.seed, replication, 0])
            fit = attempt(None, replication, self.designs[design], rng)
            for name, test in () if fit is _FAILED else self.tests.items():
                pval = attempt(name, replication, self._pvalue, test, fit, replication)
                if pval is not _FAILED:
                    records.append(Outcome(design, name, replication, pval))
        return records


_FAILED = object()


def _require_designs(designs: Any, null: Any) -> None:
    if not isinstance(designs, Mapping) or not designs or not all(map(callable, designs.values())):
        raise TypeError(
            "designs is not a dict of functions. Map each design's name to a function that takes "
            "a NumPy generator and returns a fit."
        )
    if null is not None and null not in designs:
        raise ValueError(
            f"null={null!r} is not among the designs.{suggestion(null, designs)} Name the one in "
            "which the model is true."
        )


def _require_tests(tests: Any) -> None:
    is_mapping = isinstance(tests, Mapping) and tests and None not in tests
    if not is_mapping or not all(callable(t) or isinstance(t, Mapping) for t in tests.values()):
        raise TypeError(
            "tests is not a dict of tests. Map each test's name to a dict of spe_test's options, "
            "such as {'type': 'zheng'}, or to a function of the fit that returns a p-value."
        )
    known = set(inspect.signature(spe_test).parameters) - {"model", "rng"}
    for name, test in tests.items():
        for option in () if callable(test) else test.keys() - known:
            raise ValueError(
                f"tests[{name!r}] has the option {option!r}, which a study cannot pass to "
                f"spe_test.{suggestion(option, known)} Remove it. The seed is simulate's own rng."
            )


def simulate(
    designs: Mapping[Any, Design],
    tests: Mapping[Any, Test],
    *,
    nrep: int = 1000,
    nboot: int = 199,
    level: float = 0.05,
    null: Any = None,
    rng: _types.Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Simulation:
    """Measure the size and the power of several tests on the same simulated samples.

    Parameters
    ----------
    designs : dict
        From a name to a function that takes a NumPy generator and returns a fit. In one
        replication, every design gets a generator in the same state.
    tests : dict
        From a name to a dict of the options of `spe_test`, or to a function that takes the fit and
        returns a p-value.
    nrep : int
        The number of replications of each design.
    nboot : int
        The number of draws, for the tests that do not state their own.
    level : float
        A test rejects if its p-value is at most this.
    null : optional
        The name of the design in which the model is true. Power is then also adjusted for size.
    rng : int or numpy.random.Generator, optional
        The seed.
    n_jobs : int, optional
        The number of joblib workers, or -1 for every core. The p-values are the same.
    progress : bool, optional
        Show a progress bar; by default only for long work in a terminal or notebook.

    Returns
    -------
    Simulation

    Warns
    -----
    SpeTestWarning
        If some replications fail. The result lists those, and all warnings.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> from spetestnp import simulate
    >>> def bent(rng):
    ...     x = rng.normal(size=100)
    ...     return sm.OLS(x + x**2 + rng.normal(size=100), sm.add_constant(x)).fit()
    >>> study = simulate({"bent": bent}, {"icm": {"type": "icm"}}, nrep=20, rng=0)
    >>> study.table.rate.tolist()
    [1.0]
    """
    _require_designs(designs, null)
    _require_tests(tests)
    nrep, nboot, level = count("nrep", nrep), count("nboot", nboot), share("level", level)
    seed = RandomStreams(rng).directions().integers(2**32, size=4).tolist()
    study = _Study(dict(designs), dict(tests), nboot, seed)
    spans = budget.slices(nrep, nrep * len(designs) / _TASKS)
    tasks = [(study, design, span) for design in designs for span in spans]
    execution = RunOptions(n_jobs=n_jobs, progress=progress).checked()
    with execution.workers(_NOMINAL_SECONDS) as workers:
        by_task = workers.map(_Study.run, tasks, _NOMINAL_SECONDS, holds_gil=True)
    records = [record for of_task in by_task for record in of_task]
    outcomes = tuple(record for record in records if isinstance(record, Outcome))
    incidents = tuple(record for record in records if isinstance(record, Incident))
    errors = [incident.message for incident in incidents if incident.kind == "error"]
    if not outcomes:
        raise ValueError(f"Every replication failed. Mend the first error: {errors[0]}")
    if errors:
        wanted = nrep * len(designs) * len(tests)
        warn(
            f"{wanted - len(outcomes):,} of the {wanted:,} p-values could not be computed, and the "
            f"rates are those of the others. See the result's incidents. The first is {errors[0]}"
        )
    return Simulation(nrep, level, null, tuple(designs), tuple(tests), outcomes, incidents)
