"""The scales and links on which a model is tried, and how fits on them are compared."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._models import NullModel
from ..._models.estimators.cox import CoxFit
from ..._models.estimators.index_fit import IndexFit
from ..._models.estimators.scoring import Family
from ..._results.findings import family_of
from ..._types import Array
from .naming import VariableNamer

_OTHER_LINKS = {
    "Binomial": ("Logit", "Probit", "CLogLog", "LogLog"),
    "Poisson": ("Log", "Identity", "Sqrt"),
    "Gamma": ("Log", "Identity", "InversePower"),
    "Gaussian": ("Identity", "Log"),
}


@dataclass(frozen=True)
class Transform:
    """A transformation of the outcome, with its inverse, its derivative and its formula text."""

    template: str
    meaning: str
    cost: float
    forward: Callable[[Array], Array]
    backward: Callable[[Array], Array]
    slope: Callable[[Array], Array]


_TRANSFORMS = {
    "": Transform("{}", "", 4, np.asarray, np.asarray, np.ones_like),
    "log": Transform("np.log({})", "the log of ", 5, np.log, np.exp, np.reciprocal),
    "sqrt": Transform(
        "np.sqrt({})", "the square root of ", 8, np.sqrt, np.square, lambda y: 0.5 / np.sqrt(y)
    ),
    "reciprocal": Transform(
        "I(1 / {})", "the reciprocal of ", 10, np.reciprocal, np.reciprocal, lambda y: y**-2.0
    ),
}
_UNDONE = {
    "log": _TRANSFORMS["log"],
    "sqrt": _TRANSFORMS["sqrt"],
    "log10": Transform("", "", 0, np.log10, lambda v: 10**v, lambda y: 1 / (y * np.log(10))),
    "log2": Transform("", "", 0, np.log2, np.exp2, lambda y: 1 / (y * np.log(2))),
    "log1p": Transform("", "", 0, np.log1p, np.expm1, lambda y: 1 / (1 + y)),
}


@dataclass(frozen=True)
class Scale:
    """What a model is fitted to: a transformation of the outcome, or a family and a link.

    The default is the user's own scale. `typed` is the transformation that the user applied to the
    raw outcome, and `transform` is the one to apply in its place.
    """

    outcome: str | None = None  # the left-hand side
    family: tuple[str, str] | None = None  # statsmodels' names of the family and the link
    meaning: str = ""  # what changes, for the report
    cost: float = 0.0
    typed: Transform = _TRANSFORMS[""]
    transform: Transform | None = None

    @property
    def is_own(self) -> bool:
        return self.outcome is None and self.family is None

    @property
    def is_log(self) -> bool:
        return self.transform is _TRANSFORMS["log"]

    @property
    def is_unusual(self) -> bool:
        """Whether the outcome becomes a root or a reciprocal, which is hard to interpret."""
        return self.transform in (_TRANSFORMS["sqrt"], _TRANSFORMS["reciprocal"])

    def cost_at(self, nobs: int) -> float:
        """The charge for this scale. An unusual one pays by the row, or size alone would win."""
        return self.cost + 0.04 * nobs * self.is_unusual

    def _raw(self, typed: IndexFit | CoxFit) -> Array:
        return self.typed.backward(typed.outcome)

    def start(self, typed: IndexFit | CoxFit) -> IndexFit | CoxFit:
        """The typed terms on this scale, not yet fitted."""
        if self.is_own or isinstance(typed, CoxFit):
            return typed
        if self.family is None:
            assert self.transform is not None
            outcome = self.transform.forward(self._raw(typed))
            return replace(typed, family=None, outcome=outcome, predictor=outcome)
        family, outcome = Family.of(family_of(*self.family)), self._raw(typed)
        mean = (outcome + outcome.mean()) / 2 if typed.family is None else typed.mean
        with np.errstate(all="ignore"):
            return replace(typed, family=family, outcome=outcome, predictor=family.link(mean))

    def log_jacobian(self, typed: IndexFit | CoxFit) -> float:
        """The log Jacobian of the map from the typed outcome to this scale's."""
        if self.transform is None:
            return 0.0
        raw = self._raw(typed)
        # A root has no finite slope at zero, so zeros count as small values do.
        raw = np.maximum(raw, np.quantile(raw[raw > 0], 0.1)) if raw.min() == 0 else raw
        return float(np.log(self.transform.slope(raw) / self.typed.slope(raw)).sum())

    def deviance(self, fit: IndexFit | CoxFit, typed: IndexFit | CoxFit) -> float:
        """Twice the negative log likelihood of the typed outcome, comparable across scales."""
        nobs = len(fit.outcome)
        if isinstance(typed, CoxFit) or isinstance(fit, CoxFit):
            return fit.deviance
        if typed.family is not None and self.transform is None:
            is_binary = np.isin(typed.outcome, (0, 1)).all()
            weights = 1.0 if typed.weights is None else typed.weights.mean()
            return (
                fit.deviance / weights if is_binary else nobs * float(np.log(fit.deviance + 1e-300))
            )
        # A Poisson fit is judged as a normal one whose variance follows its mean.
        precisions = np.ones(nobs) if fit.precisions is None else fit.precisions
        own = nobs * np.log(precisions @ fit.residuals**2 + 1e-300) + np.log(fit.variance).sum()
        return float(own - 2 * self.log_jacobian(typed))

    def on_typed_scale(
        self, predicted: Array, fit: IndexFit | CoxFit, typed: IndexFit | CoxFit
    ) -> Array:
        """Predictions of the typed outcome's mean, from those on this scale."""
        if self.transform is None:
            return predicted
        raw, weights = self._raw(typed), typed.weights
        low, high = np.sort(self.transform.forward(np.array([raw.min(), raw.max()])))
        if fit.family is None and self.transform is not _TRANSFORMS[""]:
            # No back-transform may leave its domain, nor explode far beyond the data.
            margin = 0.1 * (high - low) if self.is_log else 0
            predicted = self.transform.backward(predicted.clip(low - margin, high + margin))
            if self.transform is _TRANSFORMS["sqrt"]:
                predicted = predicted + np.average(fit.residuals**2, weights=weights)
            else:
                predicted = (
                    predicted
                    * np.average(raw, weights=weights)
                    / np.average(predicted, weights=weights)
                )
        if self.typed is _TRANSFORMS[""]:
            return predicted
        predicted = self.typed.forward(predicted.clip(raw.min()))
        return predicted + np.average(typed.outcome - predicted, weights=weights)


def _other_links(fit: IndexFit, name: str) -> Iterator[Scale]:
    assert fit.family is not None
    for link in _OTHER_LINKS.get(fit.family.name, ()) if fit.offset is None else ():
        if link.lower() != fit.family.link_name:
            meaning = f"It models the same mean of {name}, through the {link} link."
            yield Scale(None, (fit.family.name, link), meaning, 8)


def other_scales(model: NullModel, namer: VariableNamer) -> Iterator[Scale]:
    """The transformations and links that could replace those of the user's model."""
    fit, formula = model.index_fit, namer.typed
    if not model.takes_other_scales or not isinstance(fit, IndexFit):
        return
    # Another family is for smf.glm, which must be able to read the formula.
    is_portable = not re.search(r"(?<![\w.])i\(|Effects", model.formula) and (
        model.absorbs or not model.absorbed_levels
    )
    is_least_squares = fit.family is None or (
        (fit.family.name, fit.family.link_name) == ("Gaussian", "identity") and fit.offset is None
    )
    if not is_least_squares:
        yield from _other_links(fit, model.outcome_name) if is_portable else ()
        return
    call = re.fullmatch(r"(?:np\.)?(\w+)\((\w+|Q\([^()]*\))\)", formula.outcome)
    typed, code = _TRANSFORMS[""], formula.outcome
    if call is not None and call[1] in _UNDONE:
        typed, code = _UNDONE[call[1]], call[2]
    raw = typed.backward(fit.outcome)
    if raw.min() < 0 or len(np.unique(raw[:1000])) < 5:
        return
    for name, transform in _TRANSFORMS.items():
        is_defined = raw.min() > 0 or name in ("", "sqrt")
        if (
            transform is not typed
            and is_defined
            and (namer.has_numpy or "np." not in transform.template)
        ):
            meaning = (
                f"It models the mean of {transform.meaning}{code}, so its coefficients are on "
                "that scale."
            )
            yield Scale(
                transform.template.format(code), None, meaning, transform.cost, typed, transform
            )
    if is_portable:
        meaning = (
            f"It is a Poisson pseudo-likelihood fit: a log link that keeps the mean of {code} "
            "and takes zeros. Use robust standard errors."
        )
        yield Scale(code, ("Poisson", "Log"), meaning, 9, typed, _TRANSFORMS[""])
