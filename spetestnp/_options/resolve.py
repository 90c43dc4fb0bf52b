"""Checks the arguments of the public functions, once."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any, get_args

import numpy as np

from .. import _types
from .._checks import choice, count, finite_array, flag, positive, warn
from .._engine.kernels import Kernel
from .._inference.statistic import Definition
from .._statistics.registry import TESTS
from .conventions import PAPERS, R_PACKAGE
from .settings import Execution, Resampling, Settings

_DEFAULTS: dict[str, Any] = {
    "type": "icm",
    "rejection": "bootstrap",
    "norma": "no",
    "boot": "wild",
    "multipliers": "mammen",
    "ker": "normal",
    "knorm": "sd",
    "para": False,
    "standardize": True,
    "algorithm": "auto",
    "compat": False,
    "reselect": False,
}
_OF_SOME_TESTS = sorted(set().union(*(test.options for test in TESTS.values())))
_OF_THE_BOOTSTRAP = ("boot", "nboot", "multipliers", "reselect")


class Arguments:
    """A call's arguments, in which None and "default" both leave an option unset."""

    def __init__(self, arguments: Mapping[str, Any]) -> None:
        self._given = {
            name: value
            for name, value in arguments.items()
            if value is not None and not (isinstance(value, str) and value == "default")
        }

    def __getitem__(self, name: str) -> Any:
        return self._given.get(name, _DEFAULTS.get(name))

    def was_given(self, name: str) -> bool:
        return name in self._given

    def is_set(self, name: str) -> bool:
        value, default = self[name], _DEFAULTS.get(name)
        return type(value) is not type(default) or value != default

    def choice(self, name: str, literal: Any) -> str:
        return choice(name, self[name], get_args(literal))

    def optional(self, name: str, check: Any, **options: Any) -> Any:
        return None if self[name] is None else check(name, self[name], **options)

    def ignore(self, names: Sequence[str], reason: str) -> None:
        for name in names:
            if self.is_set(name):
                warn(f"{name} has no effect {reason}, and is ignored.")
                del self._given[name]


def definition_of(name: Any, argument: str = "type") -> Definition:
    return TESTS[choice(argument, name, TESTS)]


def uses_asymptotics(arguments: Arguments, test: Definition) -> bool:
    if arguments.choice("rejection", _types.Rejection) == "bootstrap":
        return False
    if test.is_asymptotically_normal:
        arguments.ignore(_OF_THE_BOOTSTRAP, "on an asymptotic p-value")
        return True
    warn(f"rejection='asymptotics' is not available for {test.name}, so the bootstrap is used.")
    return False


def resolve_draws(arguments: Arguments, scheme: str, default_draws: int) -> Resampling:
    draws = arguments.optional("nboot", count)
    if isinstance(arguments["multipliers"], str):
        law = arguments.choice("multipliers", _types.Multipliers)
        return Resampling(scheme, draws or default_draws, law)
    given = finite_array("multipliers", arguments["multipliers"])
    if given.ndim != 2 or not given.size:
        raise ValueError(f"multipliers has shape {given.shape}. Pass an array of shape (nboot, n).")
    if not given.any(axis=1).all():
        raise ValueError("multipliers has a row of zeros, which leaves no residuals. Remove it.")
    if draws not in (None, len(given)):
        warn(f"nboot has no effect beside an array of multipliers, which has {len(given)} rows.")
    return Resampling(scheme, len(given), given)


def resolve_execution(arguments: Arguments) -> Execution:
    n_jobs = arguments["n_jobs"]
    if flag("para", arguments["para"]) and n_jobs is None:
        n_jobs = -1
    if n_jobs is not None and (
        not isinstance(n_jobs, numbers.Integral) or isinstance(n_jobs, bool) or n_jobs == 0
    ):
        raise ValueError(f"n_jobs={n_jobs!r} is not a count. Pass 1 or more, or -1 for every core.")
    return Execution(
        None if n_jobs is None else int(n_jobs),
        arguments.optional("progress", flag),
        arguments.choice("algorithm", _types.Algorithm),
    )


def resolve_standardize(value: Any) -> _types.Standardize:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    choice("standardize", value, (True, False, "whiten"))
    return "whiten"


def _ignore_idle_options(arguments: Arguments, tests: Sequence[Definition]) -> None:
    used = set().union(*(test.options for test in tests))
    names = " and ".join(test.name for test in tests)
    if (arguments["norma"] == "np" and "norma" in used) or arguments["boot"] == "smooth":
        used |= {"ker", "knorm", "standardize"}
    else:
        arguments.ignore(["hv"], "without norma='np' or boot='smooth'")
    if names == "icm" and isinstance(arguments["cch"], numbers.Real) and arguments["cch"] == 1:
        used.add("cch")  # R's own value
    arguments.ignore([name for name in _OF_SOME_TESTS if name not in used], f"on {names}")
    if arguments["ker"] == "sinc":
        arguments.ignore(["knorm"], "on the sinc kernel")
    if arguments["cch"] is not None:
        arguments.ignore(["reselect"], "when cch is given")
    if arguments["compat"]:
        arguments.ignore(["direct"], "with compat=True")


def resolve(
    arguments: Arguments, tests: Sequence[Definition], *, bootstrap: bool, asymptotic: bool = False
) -> Settings:
    conventions = R_PACKAGE if flag("compat", arguments["compat"]) else PAPERS
    # A misspelt option is an error even where it would have no effect.
    arguments.choice("norma", _types.Normalization)
    arguments.choice("ker", _types.KernelName)
    arguments.choice("knorm", _types.KernelNorm)
    scheme = arguments.choice("boot", _types.Boot)
    if scheme == "parametric":
        arguments.ignore(["multipliers"], "with boot='parametric'")
    resampling = resolve_draws(arguments, scheme, conventions.draws)
    _ignore_idle_options(arguments, tests)
    kernel, norm = arguments["ker"], arguments["knorm"]
    return Settings(
        resampling=resampling if bootstrap else None,
        execution=resolve_execution(arguments),
        conventions=conventions,
        normalization="naive" if asymptotic and arguments["norma"] == "no" else arguments["norma"],
        kernel=Kernel.named(conventions.kernel_aliases.get(kernel, kernel), norm),
        kernel_fields={"ker": kernel, "knorm": None if kernel == "sinc" else norm},
        bandwidth=arguments["cch"],
        variance_bandwidth=arguments.optional("hv", positive),
        direction_count=arguments.optional("nbeta", count),
        directions=arguments.optional("betas", finite_array),
        favoured=arguments["direct"],
        penalty=arguments.optional("alphan", positive, or_zero=True),
        standardize=resolve_standardize(arguments["standardize"]),
        variable_kinds=arguments["var_type"],
        reselect=flag("reselect", arguments["reselect"]),
    )
