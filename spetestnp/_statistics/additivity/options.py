"""Checks the arguments of `additivity_test`, and fills in its bandwidths."""

from dataclasses import dataclass, replace
from typing import Literal, get_args

from ... import _types
from ..._checks import choice, flag, positive, warn
from ..._options.drawing import DrawOptions, Resampling
from ..._options.given import ignoring, optional
from .inputs import AdditivityData
from .links import check_range

LinkName = Literal["identity", "log", "logit", "probit"]
StatisticName = Literal["distance", "cross", "quadratic", "rss", "deviance"]
Scale = Literal["response", "link"]
Boot = Literal["wild", "bernoulli"]
Pilot = Literal["spline", "kernel"]


@dataclass(frozen=True, kw_only=True, eq=False)
class AdditivityOptions(DrawOptions):
    """The arguments of `additivity_test`, as the caller gave them."""

    link: LinkName = "identity"
    statistic: StatisticName = "distance"
    scale: Scale = "response"
    normalize: bool = True
    rejection: _types.Rejection = "bootstrap"
    boot: Boot | None = None
    pilot: Pilot | None = None
    h: float | None = None
    h0: float | None = None
    h0_star: float | None = None
    order: Literal[2, 4] = 2
    trim: float = 0.05


@dataclass(frozen=True)
class AdditivitySettings:
    """The checked arguments of `additivity_test`, with their defaults filled in."""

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


def _resampling(given: AdditivityOptions, sample: AdditivityData) -> Resampling:
    bernoulli = sample.is_binary
    if given.boot is not None:
        bernoulli = choice("boot", given.boot, get_args(Boot)) == "bernoulli"
    if bernoulli and not sample.is_binary:
        raise ValueError("boot='bernoulli' needs an outcome of zeros and ones. Use boot='wild'.")
    if bernoulli:
        given = ignoring(given, replace(given, multipliers="mammen"), "on the Bernoulli bootstrap")
    return given.resampling("bernoulli" if bernoulli else "wild", 999)


def _pilot_bandwidth(given: AdditivityOptions, additive_bandwidth: float) -> float | None:
    """The kernel pilot's bandwidth, with a warning, or None for the spline pilot."""
    pilot = "kernel" if given.h0_star is not None else "spline"
    if given.pilot is not None:
        pilot = choice("pilot", given.pilot, get_args(Pilot))
    if pilot == "spline":
        ignoring(given, replace(given, h0_star=None), "with pilot='spline'")
        return None
    warn(
        "With the kernel pilot, which h0_star selects, smoothing bias can make the test reject "
        "true models far too often, most of all with statistic='quadratic'. Prefer pilot='spline'."
    )
    return optional(positive, "h0_star", given.h0_star) or 1.1 * additive_bandwidth


def _check_asymptotics(given: AdditivityOptions, dimension: int) -> None:
    """Refuses an asymptotic p-value where the theory has none, and otherwise warns."""
    if dimension == 2:
        raise ValueError(
            "rejection='asymptotics' needs three or more regressors, as the limiting "
            "distribution is not known for two. Use rejection='bootstrap'."
        )
    if not given.normalize:
        raise ValueError(
            "rejection='asymptotics' needs the normalised statistic. Leave normalize at True."
        )
    undrawn = replace(given, boot=None, nboot=None, multipliers="mammen", pilot=None, h0_star=None)
    ignoring(given, undrawn, "on an asymptotic p-value")
    warn(
        "The asymptotic additivity test does not hold its level in samples of usual size: its "
        "p-value can be far too small or too large. Prefer rejection='bootstrap'."
    )


def resolve(given: AdditivityOptions, sample: AdditivityData) -> AdditivitySettings:
    nobs, dimension = sample.x.shape
    link = choice("link", given.link, get_args(LinkName))
    check_range(link, sample.outcome)
    statistic = choice("statistic", given.statistic, get_args(StatisticName))
    if statistic == "deviance" and not sample.is_binary:
        raise ValueError("statistic='deviance' needs an outcome of zeros and ones. Use 'rss'.")
    scale = choice("scale", given.scale, get_args(Scale))
    if scale == "link" and statistic != "distance":
        warn(f"scale has no effect on statistic={statistic!r}, and is ignored.")
    order, trim = given.order, positive("trim", given.trim, or_zero=True)
    if order not in (2, 4):
        raise ValueError(f"order={order!r} is not an order of the kernel. Use 2 or 4.")
    if trim > 0.5:
        raise ValueError(f"trim={trim:g} leaves out most of the data. Pass a share from 0 to 0.5.")
    constant = 1.25 if order == 2 else 2.0  # the fourth-order kernel is narrower
    free = optional(positive, "h", given.h) or constant * nobs ** (-1 / (4 + dimension))
    additive = optional(positive, "h0", given.h0) or constant * nobs ** (-1 / 5)
    resampling, pilot_bandwidth = None, None
    if choice("rejection", given.rejection, get_args(_types.Rejection)) == "bootstrap":
        resampling = _resampling(given, sample)
        pilot_bandwidth = _pilot_bandwidth(given, additive)
    else:
        _check_asymptotics(given, dimension)
    return AdditivitySettings(
        statistic=statistic,
        link=link,
        scale=scale if statistic == "distance" else None,
        normalize=flag("normalize", given.normalize),
        order=int(order),
        trim=trim,
        free_bandwidth=free,
        additive_bandwidth=additive,
        resampling=resampling,
        pilot_bandwidth=pilot_bandwidth,
    )
