"""Where the R package and the papers part ways. `compat` picks one of these two sets."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Conventions:
    """The choices in which the R package differs from the papers. The defaults are the papers'."""

    draws: int = 999
    kernel_aliases: Mapping[str, str] = field(default_factory=dict)
    one_sided: bool = True  # the asymptotic p is 1 − Φ(T), not 1 − Φ(|T|)
    counts_observed: bool = True  # the bootstrap p is (1 + #{T* ≥ T}) / (B + 1), not mean(T* > T)
    true_angles: bool = True
    uses_direct: bool = True


PAPERS = Conventions()
R_PACKAGE = Conventions(
    draws=50,
    kernel_aliases={"logistic": "laplace", "sinc": "broken_sinc"},
    one_sided=False,
    counts_observed=False,
    true_angles=False,
    uses_direct=False,
)
