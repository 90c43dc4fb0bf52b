"""Threads, forks, a Numba that is off or has a bad cache, and nested memory limits."""

import os
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import statsmodels.api as sm
from samples import ols, regression, run_python

from spetestnp import spe_test, spe_test_stat
from spetestnp._engine.exact import native
from spetestnp._engine.running import budget, workers
from spetestnp._inference.bootstrap import GivenErrors

SICM = """
import numpy as np, spetestnp
x = np.random.default_rng(0).normal(size=(1500, 2))
data = dict(y=np.sin(x).sum(axis=1), a=x[:, 0], b=x[:, 1])
print(round(spetestnp.spe_test_stat("y ~ a + b", "sicm", data=data, rng=0), 8))
"""


def test_threads_share_a_fit_and_leave_the_warning_filters(monkeypatch):
    y, x = regression(100)
    fit = sm.Logit(y > 0, sm.add_constant(x)).fit(disp=0)
    expected, before = spe_test(fit, boot="parametric", nboot=99, rng=0), list(warnings.filters)
    monkeypatch.setattr(workers, "THREAD_START_SECONDS", 0)
    with ThreadPoolExecutor(4) as pool:
        found = list(
            pool.map(lambda _: spe_test(fit, boot="parametric", nboot=99, rng=0), range(16))
        )
    assert found == [expected] * 16
    assert warnings.filters == before


FORKED = """
import os, signal, threading
from spetestnp._engine.running import workers
inside, done = threading.Event(), threading.Event()
def hold():
    inside.set()
    done.wait()
thread = threading.Thread(target=workers.Workers(2).map, args=(hold, [(), ()], 9.0))
thread.start()
inside.wait()
if not os.fork():
    signal.alarm(20)
    os._exit(sum(workers.Workers(2).map(int, [("3",), ("4",)], 9.0)))
print(os.waitstatus_to_exitcode(os.wait()[1]))
done.set()
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_a_fork_while_another_thread_has_workers():
    assert run_python(FORKED) == "7\n"


@pytest.mark.slow
def test_numba_off_or_with_a_damaged_cache(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    expected = run_python(SICM, env=environment)
    indexes = list(tmp_path.rglob("*.nbi"))
    assert indexes
    for index in indexes:
        index.write_bytes(b"")
    assert run_python(SICM, env=environment) == expected
    assert run_python(SICM, env=environment | {"NUMBA_DISABLE_JIT": "1"}) == expected


def test_esca_repeats_its_numbers_while_the_process_comes_to_compile(monkeypatch):
    monkeypatch.setattr(native, "_spent", {})
    monkeypatch.setattr(native, "_COMPILING_SECONDS", 0.05)  # about two calls at this size
    fit = ols(*regression(120))
    assert len({spe_test_stat(fit, "esca") for _ in range(4)}) == 1
    assert native.is_worth_loading(0, b"other data")


def test_scipys_array_api():
    code = """
import numpy as np, spetestnp
x = np.linspace(-3, 3, 50)
fit = spetestnp.nls("y ~ expit(p * x)", dict(x=x, y=1 / (1 + np.exp(-2 * x))), dict(p=1))
print(round(fit.params["p"], 6))
"""
    assert run_python(code, env=os.environ | {"SCIPY_ARRAY_API": "1"}) == "2.0\n"


@pytest.mark.parametrize(
    ("membership", "limit"),
    [
        ("0::/slurm/job/step", "slurm/job/memory.max"),
        ("4:cpu,memory:/slurm/job/step", "memory/slurm/job/memory.limit_in_bytes"),
    ],
)
def test_the_memory_limit_of_an_enclosing_cgroup(membership, limit, tmp_path, monkeypatch):
    (tmp_path / limit).parent.mkdir(parents=True)
    (tmp_path / limit).write_text("123456\n")
    (tmp_path / "memory.max").write_text("max\n")
    (tmp_path / "own").write_text(f"1:name=systemd:/other\n{membership}\n")
    monkeypatch.setattr(budget, "CGROUPS", tmp_path)
    monkeypatch.setattr(budget, "OWN_CGROUPS", tmp_path / "own")
    assert budget._container_limit() == 123456


def test_dask_is_told_how_large_the_errors_are():
    from dask.sizeof import sizeof

    assert sizeof(GivenErrors(np.ones(100), np.ones((50, 100)), slice(None))) >= 40_000
