"""The scales and links on which a model is tried, and how fits on them are compared."""

import ast
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._dependence.serial import SerialFilter
from ..._inputs import expressions
from ..._models import NullModel
from ..._models.fitting.cox import CoxFit
from ..._models.fitting.fisher_scoring import Family, family_of
from ..._models.fitting.index_fit import IndexFit
from ..._types import Array
from ..tuning import SCALE_PREFERENCE, STRONG_GAIN, VARIANCE_BANDS

# Links that need a positive index must keep it over this share of its mean, or statsmodels' own
# fit would step across zero and fail.
_LEAST_INDEX_SHARE = 0.02
_OTHER_LINKS = {
    "Binomial": ("Logit", "Probit", "CLogLog", "LogLog"),
    "Poisson": ("Log", "Identity", "Sqrt"),
    "Gamma": ("Log", "Identity", "InversePower"),
    "Gaussian": ("Identity", "Log"),
}


class Transform(NamedTuple):
    """A function of the outcome, with its inverse and its derivative."""

    forward: Callable[[Array], Array]
    backward: Callable[[Array], Array]
    slope: Callable[[Array], Array]
    rank: int | None = None  # in the order of preference, or None if it is only ever undone
    words: str = ""
    template: str = ""


# The powers 1, 0, ½ and −1 of Box and Cox (1964), by the names of NumPy's functions. The raw
# outcome needs no function, and so has no name.
TRANSFORMS = {
    "": Transform(np.asarray, np.asarray, np.ones_like, 1, "its raw values", "{}"),
    "log": Transform(np.log, np.exp, np.reciprocal, 1, "its log", "np.log({})"),
    "sqrt": Transform(
        np.sqrt, np.square, lambda y: 0.5 / np.sqrt(y), 4, "its square root", "np.sqrt({})"
    ),
    "reciprocal": Transform(
        np.reciprocal, np.reciprocal, lambda y: y**-2.0, 4, "its reciprocal", "I(1 / {})"
    ),
    "log10": Transform(np.log10, lambda v: 10**v, lambda y: 1 / (y * np.log(10))),
    "log2": Transform(np.log2, np.exp2, lambda y: 1 / (y * np.log(2))),
    "log1p": Transform(np.log1p, np.expm1, lambda y: 1 / (1 + y)),
}


def typed_transform(model: NullModel) -> tuple[str, str]:
    """The transform that the user's formula applies to the outcome, and what it is applied to."""
    node = expressions.parse_factor(model.outcome_name)
    if model.engine is not None and isinstance(node, ast.Call) and len(node.args) == 1:
        name = ast.unparse(node.func).rpartition(".")[2]
        if name in TRANSFORMS:
            return name, model.outcome_name.partition("(")[2][:-1]
    return "", model.outcome_name


class Scale(NamedTuple):
    """What a model is fitted to: a transform of the outcome, or a family and a link.

    The default is the user's own scale.
    """

    transform: str | None = None  # of the raw outcome, in place of the user's
    undone: str = ""  # the user's
    family: tuple[str, str] | None = None  # statsmodels' names of the family and the link
    rank: int = 0

    @property
    def words(self) -> str:
        if self.family is not None:
            return f"the {self.family[1].lower()} link"
        return "your own scale" if self.transform is None else TRANSFORMS[self.transform].words

    @property
    def price(self) -> float:
        """That of any change, and more for each step down the order of scales."""
        return STRONG_GAIN + SCALE_PREFERENCE * self.rank if self.rank else 0.0

    def outcome(self, typed_outcome: Array) -> Array:
        """The outcome on this scale, given the typed one."""
        if self.transform is None:
            return typed_outcome
        return TRANSFORMS[self.transform].forward(TRANSFORMS[self.undone].backward(typed_outcome))

    def fitted(self, typed_fit: IndexFit | CoxFit, design: Array) -> IndexFit | CoxFit | None:
        """The fit to these columns on this scale, or None if it has no sound maximum."""
        if self == OWN_SCALE or isinstance(typed_fit, CoxFit):
            return typed_fit.refitted(design)
        outcome = self.outcome(typed_fit.outcome)
        if self.family is None and typed_fit.family is None and design is typed_fit.design:
            return typed_fit.with_outcome(outcome)
        if self.family is None:
            linear = replace(typed_fit, family=None, outcome=outcome, predictor=outcome)
            return linear.refitted(design)
        family = Family.of(family_of(*self.family))
        mean = (outcome + outcome.mean()) / 2 if typed_fit.family is None else typed_fit.mean
        with np.errstate(all="ignore"):
            start = replace(typed_fit, family=family, outcome=outcome, predictor=family.link(mean))
        fit = start.refitted(design)
        needs_positive_index = self.family[1] in ("Identity", "Sqrt", "InversePower")
        if fit is None or not needs_positive_index:
            return fit
        return fit if fit.predictor.min() >= _LEAST_INDEX_SHARE * fit.predictor.mean() else None

    def _log_jacobian(self, typed_outcome: Array) -> float:
        if self.transform is None:
            return 0.0
        raw = TRANSFORMS[self.undone].backward(typed_outcome)
        slopes = TRANSFORMS[self.transform].slope(raw) / TRANSFORMS[self.undone].slope(raw)
        return float(np.log(slopes).sum())

    def deviance(
        self, fit: IndexFit | CoxFit, typed_fit: IndexFit | CoxFit, serial: SerialFilter | None
    ) -> float:
        """Twice the negative log likelihood of the typed outcome, comparable across scales.

        Errors that persist are filtered first, as by Savin and White (1978).
        """
        nobs = len(fit.outcome)
        if isinstance(typed_fit, CoxFit) or isinstance(fit, CoxFit):
            return fit.deviance
        has_own_law = self.transform is None and not _is_least_squares(typed_fit)
        if has_own_law and serial is None:
            if np.isin(typed_fit.outcome, (0, 1)).all():
                mean_weight = 1.0 if typed_fit.weights is None else typed_fit.weights.mean()
                return fit.deviance / mean_weight
            return nobs * float(np.log(fit.deviance + 1e-300))
        # Each is judged as a normal model, whose variance follows its family's function.
        squares = fit.residuals**2 * (1 if fit.precisions is None else fit.precisions)
        if serial is not None:
            squares = serial.applied(fit.tangent).residuals(fit.residuals) ** 2
        squares += 1e-300
        # The variance may also differ between bands of the fitted values, at BIC's price for each.
        edges = np.quantile(fit.mean, np.arange(1, VARIANCE_BANDS) / VARIANCE_BANDS)
        bands = np.searchsorted(edges + 1e-9 * np.ptp(fit.mean), fit.mean)
        counts = np.bincount(bands)
        variances = np.bincount(bands, squares)[counts > 0] / counts[counts > 0]
        banded = counts[counts > 0] @ np.log(variances) + (len(variances) - 1) * np.log(nobs)
        least = min(nobs * np.log(squares.mean()), banded)
        return float(least + np.log(fit.variance).sum() - 2 * self._log_jacobian(typed_fit.outcome))

    def on_typed_scale(
        self, predicted: Array, fit: IndexFit, typed_fit: IndexFit | CoxFit
    ) -> Array:
        """Predictions of the typed outcome's mean, from those on this scale."""
        if self.transform is None:
            return predicted
        undone, weights = TRANSFORMS[self.undone], typed_fit.weights
        raw = undone.backward(typed_fit.outcome)
        if self.transform:
            # A back-transform must stay in its domain, and not explode beyond the data.
            within = predicted.clip(fit.outcome.min(), fit.outcome.max())
            predicted = TRANSFORMS[self.transform].backward(within)
            predicted *= np.average(raw, weights=weights) / np.average(predicted, weights=weights)
        if not self.undone:
            return predicted
        predicted = undone.forward(predicted.clip(raw.min()))
        return predicted + np.average(typed_fit.outcome - predicted, weights=weights)


OWN_SCALE = Scale()


def _is_least_squares(fit: IndexFit) -> bool:
    family = fit.family
    is_normal = family is not None and (family.name, family.link_name) == ("Gaussian", "identity")
    return family is None or (is_normal and fit.offset is None)


def other_scales(model: NullModel) -> Iterator[Scale]:
    """The transforms and links that could replace the user's, and that their library can fit."""
    fit = model.index_fit
    if not model.takes_other_scales or not isinstance(fit, IndexFit):
        return
    if not _is_least_squares(fit):
        assert fit.family is not None
        if not model.traits.has_other_links or fit.offset is not None:
            return
        for link in _OTHER_LINKS.get(fit.family.name, ()):
            if link.lower() != fit.family.link_name:
                yield Scale(family=(fit.family.name, link), rank=1)
        return
    undone = typed_transform(model)[0]
    raw = TRANSFORMS[undone].backward(fit.outcome)
    if raw.min() < 0 or len(np.unique(raw)) < VARIANCE_BANDS:
        return
    # With zeros no transform has a finite Jacobian, and a log link is the way to a log scale.
    for name, transform in TRANSFORMS.items():
        if raw.min() > 0 and transform.rank is not None and name != undone:
            yield Scale(name, undone, None, transform.rank)
    if model.traits.has_poisson and not (undone == "sqrt" and raw.min() == 0):
        yield Scale("", undone, ("Poisson", "Log"), 2)
