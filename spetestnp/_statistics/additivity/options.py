"""Checks the arguments of `additivity_test`, and fills in its bandwidths."""

from dataclasses import dataclass
from typing import Literal

from ... import _types
from ..._checks import flag, positive, warn
from ..._options import resolve as _options
from ..._options.settings import Resampling
from .inputs import Sample
from .links import check_range

LinkName = Literal["identity", "log", "logit", "probit"]
StatisticName = Literal["distance", "cross", "quadratic", "rss", "deviance"]
Scale = Literal["response", "link"]
Boot = Literal["wild", "bernoulli"]
Pilot = Literal["spline", "kernel"]


@dataclass(frozen=True)
class Plan:
    statistic: str
    link: str
    scale: str | None
    normalize: bool
    order: int
    trim: float
    free_bandwidth: float
    additive_bandwidth: float
    resampling: Resampling | None
    pilot_bandwidth: float | None  # None for the spline pilot


def _resampling(arguments: _options.Arguments, sample: Sample) -> Resampling:
    bernoulli = sample.is_binary
    if arguments.was_given("boot"):
        bernoulli = arguments.choice("boot", Boot) == "bernoulli"
    if bernoulli and not sample.is_binary:
        raise ValueError("boot='bernoulli' needs an outcome of zeros and ones. Use boot='wild'.")
    if bernoulli:
        arguments.ignore(["multipliers"], "on the Bernoulli bootstrap")
    return _options.resolve_draws(arguments, "bernoulli" if bernoulli else "wild", 999)


def _pilot_bandwidth(arguments: _options.Arguments, additive_bandwidth: float) -> float | None:
    pilot = "kernel" if arguments.was_given("h0_star") else "spline"
    if arguments.was_given("pilot"):
        pilot = arguments.choice("pilot", Pilot)
    if pilot == "spline":
        arguments.ignore(["h0_star"], "with pilot='spline'")
        return None
    warn(
        "With the kernel pilot, which h0_star selects, smoothing bias can make the test reject "
        "true models far too often, most of all with statistic='quadratic'. Prefer pilot='spline'."
    )
    return arguments.optional("h0_star", positive) or 1.1 * additive_bandwidth


def _check_asymptotics(arguments: _options.Arguments, dimension: int) -> None:
    if dimension == 2:
        raise ValueError(
            "rejection='asymptotics' needs three or more regressors: the theorem does not cover "
            "two. Use rejection='bootstrap'."
        )
    if not arguments["normalize"]:
        raise ValueError("rejection='asymptotics' needs the normalised statistic. Drop normalize.")
    arguments.ignore(
        ["boot", "nboot", "multipliers", "pilot", "h0_star"], "on an asymptotic p-value"
    )
    warn(
        "The asymptotic additivity test does not hold its level in samples of usual size. "
        "Prefer rejection='bootstrap'."
    )


def resolve(arguments: _options.Arguments, sample: Sample) -> Plan:
    nobs, dimension = sample.x.shape
    link = arguments.choice("link", LinkName)
    check_range(link, sample.outcome)
    statistic = arguments.choice("statistic", StatisticName)
    if statistic == "deviance" and not sample.is_binary:
        raise ValueError("statistic='deviance' needs an outcome of zeros and ones. Use 'rss'.")
    scale = arguments.choice("scale", Scale)
    if scale == "link" and statistic != "distance":
        warn(f"scale has no effect on statistic={statistic!r}, and is ignored.")
    order, trim = arguments["order"], positive("trim", arguments["trim"], or_zero=True)
    if order not in (2, 4):
        raise ValueError(f"order={order!r} is not an order of the kernel. Use 2 or 4.")
    if trim > 0.5:
        raise ValueError(f"trim={trim:g} leaves out most of the data. Pass a share from 0 to 0.5.")
    constant = 1.25 if order == 2 else 2.0  # the fourth-order kernel is narrower
    free = arguments.optional("h", positive) or constant * nobs ** (-1 / (4 + dimension))
    additive = arguments.optional("h0", positive) or constant * nobs ** (-1 / 5)
    resampling, pilot_bandwidth = None, None
    if arguments.choice("rejection", _types.Rejection) == "bootstrap":
        resampling = _resampling(arguments, sample)
        pilot_bandwidth = _pilot_bandwidth(arguments, additive)
    else:
        _check_asymptotics(arguments, dimension)
    return Plan(
        statistic=statistic,
        link=link,
        scale=scale if statistic == "distance" else None,
        normalize=flag("normalize", arguments["normalize"]),
        order=int(order),
        trim=trim,
        free_bandwidth=free,
        additive_bandwidth=additive,
        resampling=resampling,
        pilot_bandwidth=pilot_bandwidth,
    )
