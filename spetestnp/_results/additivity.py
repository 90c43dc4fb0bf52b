"""The result of an additivity test."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .._types import Array
from .display import Summary
from .plots import plot_components
from .stnp import BOOTSTRAP_LABELS, OneTest

_LABELS = {
    "type": "Statistic",
    "link": "Link",
    "scale": "Scale",
    "order": "Kernel order",
    "h": "Free bandwidth",
    "h0": "Additive bandwidth",
    "trim": "Share trimmed",
    **BOOTSTRAP_LABELS,
    "pilot": "Draws centred on",
    "h0_star": "Pilot bandwidth",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AdditivityResult(OneTest):
    """The result of `additivity_test`, with the settings really used.

    Attributes
    ----------
    stat, pval, null_distribution, critical_values, nobs, x_names, y_name
        As for `STNP`. ``type`` is the name of the statistic.
    components : dict
        Each regressor's additive component at the observations, with mean zero.
    constant : float
        The link of `fittedvalues` is this plus the sum of the components.
    fittedvalues : ndarray
        The additive fit, on the scale of the response.
    x : dict
        Each regressor's values.
    """

    type: str
    link: str
    scale: str | None
    normalize: bool
    order: int
    trim: float
    h: float
    h0: float
    h0_star: float | None = None
    pilot: str | None = None
    constant: float
    components: Mapping[str, Array]
    fittedvalues: Array
    x: Mapping[str, Array]

    @property
    def _title(self) -> str:
        return "Gozalo and Linton (1997) additivity test"

    @property
    def _is_normalized(self) -> bool:
        return self.normalize

    @property
    def _target(self) -> str:
        mean = f"mean of {self.y_name}"
        return mean if self.link == "identity" else f"{self.link} of the {mean}"

    def summary(self) -> Summary:
        """The test in full, shown as text or, in a notebook, as HTML."""
        null = f"The {self._target} is a sum of functions of one variable each."
        return Summary(self._title, self._facts(null, "Some of the variables interact.", _LABELS))

    def plot_components(self, ax: Any = None) -> Any:
        """Draw each component against its regressor. Needs matplotlib.

        `ax` is one axes for each regressor, or a single one to share. Returns the axes.
        """
        return plot_components(self.x, self.components, f"Effect on the {self._target}", ax)
