"""The result of an additivity test."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .._inference.details import DrawDetails, shown_as
from .._types import Array
from .display import Summary
from .one_test import OneTest
from .plots import plot_components


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AdditivityResult(DrawDetails, OneTest):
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

    x_names: tuple[str, ...]
    type: str = shown_as("Statistic")
    link: str = shown_as("Link")
    scale: str | None = shown_as("Scale")
    normalize: bool
    order: int = shown_as("Kernel order")
    h: float = shown_as("Free bandwidth")
    h0: float = shown_as("Additive bandwidth")
    trim: float = shown_as("Share trimmed")
    pilot: str | None = shown_as("Draws centred on")
    h0_star: float | None = shown_as("Pilot bandwidth")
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
        return Summary(self._title, self._facts(null, "Some of the variables interact."))

    def plot_components(self, ax: Any = None) -> Any:
        """Draw each component against its regressor. Needs matplotlib.

        `ax` is one axes for each regressor, or a single one to share. Returns the axes.
        """
        return plot_components(self.x, self.components, f"Effect on the {self._target}", ax)
