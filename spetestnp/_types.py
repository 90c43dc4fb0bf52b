"""Type aliases, among them the choices that the public functions offer."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]
Selection = slice | Indices
Seed = Any  # whatever numpy.random.default_rng takes

Default = Literal["default"] | None
TestName = Literal[
    "icm",
    "zheng",
    "esca",
    "pala",
    "sicm",
    "hlr",
    "adaptive",
    "stute_cvm",
    "stute_ks",
    "stute_zhu",
    "scan",
    "lof",
]
Bandwidth = float | ArrayLike | Mapping[str, float] | Literal["rule"]
Rejection = Literal["bootstrap", "asymptotics", "asymptotic"]
Normalization = Literal["no", "naive", "np"]
Boot = Literal["wild", "smooth", "parametric"]
Calibration = Literal["corrected", "plain"]
Clusters = str | Sequence[str] | ArrayLike | Literal[False] | None
Time = str | ArrayLike | None
Weighting = Literal["estimated", "model"]
Residuals = Literal["weighted", "raw"]
KernelName = Literal["normal", "triangle", "logistic", "laplace", "sinc"]
KernelChoice = KernelName | Callable[[Array], ArrayLike]
TestChoice = TestName | ArrayLike | Callable[[Array], ArrayLike]
KernelNorm = Literal["sd", "sq"]
Standardize = bool | Literal["whiten"]
Multipliers = Literal["mammen", "rademacher"]
Algorithm = Literal["auto", "exact", "approx"]
