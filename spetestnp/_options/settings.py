"""The options that hold for a whole run, checked and under their long names."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TypeVar, get_args

from .. import _types
from .._checks import choice, flag, positive
from .._engine.exact.kernels import Kernel
from .conventions import PAPERS, R_PACKAGE, Conventions
from .drawing import BootstrapOptions, Resampling
from .given import Options, ignoring, keeping_only, optional
from .running import Execution, RunOptions
from .smoothing import Normalizing, Smoothing, VarianceSmoothing

AnySmoothing = TypeVar("AnySmoothing", bound=Smoothing)


@dataclass(frozen=True, kw_only=True, eq=False)
class CalibrationOptions(Options):
    """The arguments that choose between today's p-values and those of R or of old releases."""

    calibration: _types.Calibration = "corrected"
    compat: bool = False
    residuals: _types.Residuals = "weighted"


@dataclass(frozen=True)
class Settings:
    """The checked options that hold for every test in a run."""

    resampling: Resampling | None  # None without a bootstrap
    is_asymptotic: bool
    is_corrected: bool
    weighs_residuals: bool
    execution: Execution
    conventions: Conventions
    normalization: str
    kernel: Kernel
    kernel_name: str
    kernel_norm: str | None
    variance_bandwidth: float | None
    standardize: _types.Standardize

    @property
    def allows_own_draws(self) -> bool:
        """Whether the draws, if any, are wild ones whose multipliers the caller did not supply."""
        resampling = self.resampling
        return resampling is None or (resampling.scheme == "wild" and resampling.law != "given")

    @property
    def has_default_bootstrap(self) -> bool:
        """Whether the draws are of the kind that allows lags, two-way clusters and a filter."""
        return self.allows_own_draws and self.is_corrected and not self.is_asymptotic

    @property
    def is_parametric(self) -> bool:
        return self.resampling is not None and self.resampling.scheme == "parametric"

    @property
    def gives_verdict(self) -> bool:
        return self.is_asymptotic or self.resampling is not None


def _in_use(
    tuning: AnySmoothing, groups: Mapping[str, type[Options]], scheme: str | None
) -> AnySmoothing:
    """Unsets, with a warning, each option that has no effect on the chosen tests."""
    used = list(groups.values())
    normalizes = any(issubclass(group, Normalizing) for group in used)
    if (tuning.norma == "np" and normalizes) or scheme == "smooth":
        used.append(VarianceSmoothing)
    elif tuning.hv is not None:
        tuning = ignoring(tuning, replace(tuning, hv=None), "without norma='np' or boot='smooth'")
    tuning = keeping_only(tuning, used, f"on {' and '.join(groups)}")
    if tuning.ker == "sinc":
        tuning = ignoring(tuning, replace(tuning, knorm="sd"), "on the sinc kernel")
    elif callable(tuning.ker):
        tuning = ignoring(tuning, replace(tuning, knorm="sd"), "on a kernel of your own")
    return tuning


def resolve(
    groups: Mapping[str, type[Options]],
    tuning: AnySmoothing,
    drawing: BootstrapOptions,
    calibrating: CalibrationOptions,
    running: RunOptions,
    *,
    bootstrap: bool = True,
    asymptotic: bool = False,
) -> tuple[Settings, AnySmoothing]:
    """Checks all the options. Returns the settings, and `tuning` without those of no effect.

    `groups` has the class of each chosen test's own options.
    """
    compat = flag("compat", calibrating.compat)
    conventions = R_PACKAGE if compat else PAPERS
    calibration = choice("calibration", calibrating.calibration, get_args(_types.Calibration))
    residuals = choice("residuals", calibrating.residuals, get_args(_types.Residuals))
    tuning.check_spelling()
    if asymptotic:
        drawing = ignoring(drawing, BootstrapOptions(), "on an asymptotic p-value")
    resampling = drawing.checked(conventions.draws)
    tuning = _in_use(tuning, groups, resampling.scheme)
    if callable(tuning.ker):
        kernel, kernel_name = Kernel.given(tuning.ker), "your own"
    else:
        kernel_name = tuning.ker
        kernel = Kernel.named(
            conventions.kernel_aliases.get(kernel_name, kernel_name), tuning.knorm
        )
    settings = Settings(
        resampling=resampling if bootstrap and not asymptotic else None,
        is_asymptotic=asymptotic,
        is_corrected=calibration == "corrected" and not compat,
        weighs_residuals=residuals == "weighted" and calibration == "corrected" and not compat,
        execution=running.checked(),
        conventions=conventions,
        normalization="naive" if asymptotic and tuning.norma == "no" else tuning.norma,
        kernel=kernel,
        kernel_name=kernel_name,
        kernel_norm=None if tuning.ker == "sinc" or callable(tuning.ker) else tuning.knorm,
        variance_bandwidth=optional(positive, "hv", tuning.hv),
        standardize=tuning.checked_scaling(),
    )
    return settings, tuning
