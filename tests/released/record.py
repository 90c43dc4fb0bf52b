"""Records what a release offers: signatures, attributes, seeded numbers and pickles.

Run it with that release on the path: `python tests/released/record.py 0.1.0`. Use NumPy 1 and
pandas 2, whose pickles later versions can open. The tests replay the same calls, with the
arguments that repeat the release.
"""

import inspect
import json
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.signal import lfilter

import spetestnp
from spetestnp import additivity_test, min_distance, nls, spe_test, spe_test_all

HERE = Path(__file__).parent
TYPES = ["icm", "zheng", "esca", "pala", "sicm", "hlr", "adaptive", "stute_cvm", "stute_ks"]


def data():
    rng = np.random.default_rng(0)
    a, b, g = rng.normal(size=72), rng.uniform(1, 3, 72), np.arange(72) // 6
    y = 1 + a + b + rng.normal(size=72)
    return pd.DataFrame({"y": y, "a": a, "b": b, "g": g, "high": (y > 3) * 1})


def growth(x, scale, rate):
    return scale * np.exp(rate * x)


def estimates():
    d = data()
    curve = nls("y ~ p * exp(q * b) + r * a", d, {"p": 1, "q": 0.3, "r": 1})
    clustered = smf.ols("y ~ a + b", d).fit(cov_type="cluster", cov_kwds={"groups": d.g})
    return {
        "nls": curve,
        "nls of a function": nls(growth, x=d.b, y=d.y, start=[1, 0.3]),
        "min_distance": min_distance("y ~ a + b", d),
        "clustered min_distance": min_distance(clustered),
        "nonlinear min_distance": min_distance(curve),
    }


def verdicts(**repeat):
    d, seeded = data(), {"nboot": 9, "rng": 0}
    fit, options = smf.ols("y ~ a + b", d).fit(), seeded | repeat
    logit = smf.glm("high ~ a + b", d, family=sm.families.Binomial()).fit()
    return {
        **{name: spe_test(fit, name, **options) for name in TYPES},
        **{name: spe_test(estimate, **options) for name, estimate in estimates().items()},
        "smooth": spe_test(fit, "sicm", norma="np", boot="smooth", **options),
        "reselect": spe_test(fit, "hlr", reselect=True, **options),
        "clusters": spe_test(fit, cluster="g", multipliers="rademacher", **options),
        "fixed effects": spe_test("y ~ a + C(g)", data=d, **options),
        "logit": spe_test(logit, **options),
        "parametric": spe_test(logit, boot="parametric", **options),
        "compat": spe_test(fit, "esca", compat=True, **seeded),
        "asymptotic": spe_test(fit, "pala", "asymptotics", rng=0),
        "combined": spe_test_all(fit, **options),
        "additivity": additivity_test("y ~ a + b", d, **seeded),
    }


def since_0_2(**repeat):
    """What 0.2.0 added. Its defaults differ from today's with weights and with many effects."""
    rng = np.random.default_rng(1)
    d = pd.DataFrame(rng.normal(size=(240, 3)), columns=["a", "b", "e"])
    d = d.assign(g=np.arange(240) // 8, w=rng.uniform(1, 4, 240), y=d.a + 0.6 * d.a**2 + d.e)
    x = rng.normal(size=(5000, 3))
    fits = {
        "ols": smf.ols("y ~ a + b", d).fit(),
        "wls": smf.wls("y ~ a + b", d, weights=d.w).fit(),
        "effects": smf.ols("y ~ a + b + C(g)", d).fit(),
        "clustered": smf.ols("y ~ a + b", d).fit(cov_type="cluster", cov_kwds={"groups": d.g}),
        "hac": smf.ols("y ~ a + b", d).fit(cov_type="HAC", cov_kwds={"maxlags": 3}),
        "logit": smf.logit("I(1 * (y > 0)) ~ a + b", d).fit(disp=0),
        "large": sm.OLS(x[:, 0] + x[:, 2] * np.exp(x[:, 0] / 2), sm.add_constant(x[:, :2])).fit(),
    }
    found = {}
    for name, fit in fits.items():
        options = {"nboot": 19, "rng": 0}
        if repeat and name == "effects":
            options["cluster"] = repeat["cluster"]
        for_scan = options | {key: repeat[key] for key in repeat if key == "weighting"}
        for_others = options | {key: repeat[key] for key in repeat if key == "residuals"}
        found[f"{name}: scan"] = spe_test(fit, "scan", **for_scan)
        found[f"{name}: diagnosis"] = spetestnp.diagnose(fit, **for_scan)
        if name != "large":
            found[f"{name}: icm"] = spe_test(fit, **for_others)
            found[f"{name}: stute_zhu"] = spe_test(fit, "stute_zhu", **for_others)
    return found


def since_0_3():
    """What 0.3.0 added: diagnoses with a focus, of predictions, of hazards, rows and clusters."""
    rng, seeded = np.random.default_rng(2), {"nboot": 99, "rng": 0}
    d = pd.DataFrame(rng.normal(size=(300, 4)), columns=["a", "b", "e", "v"])
    d = d.assign(site=(np.arange(300) // 25).astype(str), t=d.a**2 / 2 + d.v)
    shared = rng.normal(size=(2, 12))[:, np.arange(300) // 25]
    d = d.assign(y=d.t + d.a**2 + d.e, u=shared[0] + 0.3 * d.v)
    d = d.assign(z=d.u + shared[1] + d.e, time=rng.exponential(np.exp(-(d.a**2) / 2)))
    coded = d.assign(y=d.a + d.b + d.e, b=d.b.mask(d.index < 4, 999))
    models = {
        "focus": (smf.ols("y ~ t + a + b", d).fit(), {"focus": "t"}),
        "scale": (smf.ols("y ~ a + b", d.assign(y=np.exp(d.a + d.e / 3))).fit(), {}),
        "held out": (spetestnp.held_out(d.y, d.t + 1, d[["a", "b"]]), {}),
        "cox": (smf.phreg("time ~ a + b", d).fit(), {}),
        "rows": (smf.ols("y ~ a + b", coded).fit(), {}),
        "sites": (smf.ols("z ~ u", d).fit(), {}),
    }
    found = {}
    for name, (model, options) in models.items():
        found[f"{name}: diagnosis"] = spetestnp.diagnose(model, **options, **seeded)
        found[f"{name}: model-weighted scan"] = spe_test(model, "scan", weighting="model", **seeded)
    return found


def fits_of_0_4():
    """Fits to independent rows, on which 0.4.0 guessed nothing."""
    rng = np.random.default_rng(3)
    d = pd.DataFrame(rng.normal(size=(300, 3)), columns=["a", "b", "e"])
    d = d.assign(c=rng.lognormal(size=300), g=rng.choice(list("pqr"), 300), y=d.a + d.a**2 + d.e)
    d = d.assign(k=rng.poisson(np.exp(d.a / 2)), v=np.exp(d.a + np.log(d.c) + d.e / 3))
    dated = d.assign(y=d.a + d.e).set_index(pd.date_range("2000", periods=300))
    return {
        "square": smf.ols("y ~ a + b + g", d).fit(),
        "logs": smf.ols("v ~ a + c", d).fit(),
        "spread": smf.ols("I(a + e * np.exp(b)) ~ a + b", d).fit(),
        "poisson": smf.glm("k ~ a + c", d, family=sm.families.Poisson()).fit(),
        "dated": smf.ols("y ~ a + b", dated).fit(),
    }


def since_0_4():
    """What 0.4.0 added: its default scan, and diagnoses that can refit."""
    found, seeded = {}, {"nboot": 99, "rng": 0}
    for name, fit in fits_of_0_4().items():
        found[f"{name}: scan"] = spe_test(fit, "scan", **seeded)
        found[f"{name}: diagnosis"] = spetestnp.diagnose(fit, **seeded)
    return found


def figures_and_tables():
    """The results of 0.4.0 that have no `to_dict`."""
    fit, seeded = fits_of_0_4()["square"], {"nboot": 99, "rng": 0}
    return {
        "curve": spetestnp.curve(fit, "a", **seeded),
        "curve by": spetestnp.curve(fit, "a", "g", **seeded),
        "comparison": spetestnp.compare(spetestnp.diagnose(fit, **seeded), names=["m_1"]),
    }


def fits_of_0_5():
    """A series with persistent errors in shuffled rows, and clusters, with their options."""
    rng = np.random.default_rng(4)
    d = pd.DataFrame(rng.normal(size=(240, 3)), columns=["a", "b", "e"])
    d = d.assign(month=np.arange(240), g=np.arange(240) // 6, u=lfilter([1], [1, -0.8], d.e))
    d = d.assign(y=d.a + d.a**2 / 2 + d.u).sample(frac=1, random_state=0)
    fit = smf.ols("y ~ a + b", d).fit()
    return {
        "series": (fit, {"time": "month"}),
        "clusters": (fit, {"cluster": "g", "prewhiten": False}),
    }


def since_0_5():
    """What 0.5.0 added: declared time, and its clustered scan."""
    found, seeded = {}, {"nboot": 99, "rng": 0}
    for name, (fit, options) in fits_of_0_5().items():
        found[f"{name}: icm"] = spe_test(fit, **options, **seeded)
        found[f"{name}: scan"] = spe_test(fit, "scan", **options, **seeded)
        found[f"{name}: diagnosis"] = spetestnp.diagnose(fit, **options, **seeded)
    return found


def whole_program():
    """Calls what the other recordings leave out, as a user's script would. Gives plain values."""
    fit, seeded = fits_of_0_4()["square"], {"nboot": 19, "rng": 0}
    cps, found = spetestnp.datasets.load_cpssw8(), spetestnp.diagnose(fit, focus="b", **seeded)
    shape, fitted = spetestnp.curve(fit, "a", "g", **seeded), estimates()
    drawn = [spe_test(fit, **seeded), found, shape, additivity_test("y ~ a + b", data(), **seeded)]
    for result in drawn:
        assert result.plot() is not None
    assert drawn[-1].plot_components() is not None
    assert spetestnp.plot_residual_process(fit, "a", **seeded) is not None
    combined, distance = spe_test_all(fit, ["icm", "zheng"], **seeded), fitted["min_distance"]
    assert all(str(result.summary()) for result in [*drawn, combined, *fitted.values()])
    assert issubclass(spetestnp.SpeTestWarning, Warning)
    frames = {
        "cps": cps,
        "combined": combined.to_frame(),
        "compare": spetestnp.compare(found),
        **{name: getattr(shape, name) for name in ("bins", "difference", "smooth")},
        **{
            name: getattr(found, name)
            for name in ("alternatives", "doubts", "effects", "findings", "table")
        },
    }
    numbers = {
        "stat": spetestnp.spe_test_stat(fit, "zheng"),
        "dist": spetestnp.spe_test_dist(fit, "zheng", **seeded),
        "refit": found.refit(fit).params,
        "predict": fitted["nls"].predict(data().head(3)),
        "bse": fitted["nls"].bse,
        "conf_int": distance.conf_int(),
        "cov_params": distance.cov_params(),
        "earnings": cps.earnings.mean(),
    }
    return {
        "columns": {name: list(frame.columns) for name, frame in frames.items()},
        "numbers": {name: np.ravel(values).tolist() for name, values in numbers.items()},
    }


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return [
        [parameter.name, parameter.kind.name, repr(parameter.default)] for parameter in parameters
    ]


def record(version):
    public = {name: getattr(spetestnp, name) for name in spetestnp.__all__}
    tested, fitted = verdicts(), estimates()
    if version != "0.1.0":
        tested |= since_0_2()
    if version not in ("0.1.0", "0.2.0"):
        tested |= since_0_3()
    others = {}
    if version not in ("0.1.0", "0.2.0", "0.3.0"):
        tested |= since_0_4()
        others = figures_and_tables()
    if version >= "0.5.0":
        tested |= since_0_5()
    offered = {
        "names": spetestnp.__all__,
        "signatures": {n: signature(f) for n, f in public.items() if inspect.isfunction(f)},
        "attributes": {
            type(result).__name__: [name for name in dir(result) if name[0] != "_"]
            for result in [*tested.values(), *fitted.values(), *others.values()]
            if not isinstance(result, pd.DataFrame)
        },
        "verdicts": {name: result.to_dict() for name, result in tested.items()},
        "estimates": {name: estimate.params.tolist() for name, estimate in fitted.items()},
    }
    if version >= "0.5.0":
        offered["program"] = whole_program()
    (HERE / f"{version}.json").write_text(json.dumps(offered) + "\n")
    (HERE / f"{version}.pickle").write_bytes(pickle.dumps((tested, fitted, others)))


if __name__ == "__main__":
    # Under its importable name, so that the pickles can find `growth`.
    sys.path.insert(0, str(HERE.parent))
    from released.record import record as importable

    warnings.simplefilter("ignore", spetestnp.SpeTestWarning)
    importable(sys.argv[1])
