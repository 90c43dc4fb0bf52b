"""The scales and links on which a model is tried, and how fits on them are compared."""

import ast
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._dependence.serial import SerialFilter
from ..._inputs import expressions
from ..._models import NullModel
from ..._models.fitting.fisher_scoring import Family, family_of
from ..._models.fitting.index_fit import IndexFit
from ..._models.fitting.refittable import Refittable
from ..._types import Array, Indices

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
    words: str = ""
    template: str = ""


# By the names of NumPy's functions. The raw outcome needs no function, and so has no name. Only it
# and the log are proposed. The others may be the user's own, or an earlier release's advice.
TRANSFORMS = {
    "": Transform(np.asarray, np.asarray, np.ones_like, "its raw values", "{}"),
    "log": Transform(np.log, np.exp, np.reciprocal, "its log", "np.log({})"),
    "sqrt": Transform(np.sqrt, np.square, lambda y: 0.5 / np.sqrt(y)),
    "reciprocal": Transform(np.reciprocal, np.reciprocal, lambda y: y**-2.0),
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


def least_elsewhere(values: Array, folds: Indices) -> Array:
    """For each row, the least positive value in the other folds. It is a floor for a log."""
    positive = np.where(values > 0, values, values.max())
    is_with_least = folds == folds[positive.argmin()]
    return np.where(is_with_least, positive[~is_with_least].min(), positive.min())


class Scale(NamedTuple):
    """What a model is fitted to: a transform of the outcome, or a family and a link.

    The default is the user's own scale.
    """

    transform: str | None = None  # of the raw outcome, in place of the user's
    undone: str = ""  # the user's
    family: tuple[str, str] | None = None  # statsmodels' names of the family and the link
    unused: int = 0  # the pickles of formats 3 to 5 have a fourth field

    @property
    def words(self) -> str:
        if self.family is not None:
            return f"the {self.family[1].lower()} link"
        return "your own scale" if self.transform is None else TRANSFORMS[self.transform].words

    def outcome(self, typed_outcome: Array) -> Array:
        """The outcome on this scale, given the typed one."""
        if self.transform is None:
            return typed_outcome
        return TRANSFORMS[self.transform].forward(TRANSFORMS[self.undone].backward(typed_outcome))

    def fitted(self, typed_fit: Refittable, design: Array) -> Refittable | None:
        """The fit to these columns on this scale, or None if it has no sound maximum."""
        if self == OWN_SCALE or not isinstance(typed_fit, IndexFit):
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
        self, fit: Refittable, typed_fit: Refittable, serial: SerialFilter | None
    ) -> float:
        """Twice the negative log likelihood of the typed outcome, comparable across scales.

        Errors that persist are filtered first, as by Savin and White (1978).
        """
        nobs = len(fit.outcome)
        if not (isinstance(typed_fit, IndexFit) and isinstance(fit, IndexFit)):
            return fit.deviance  # only an IndexFit has other scales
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
        of_spread = nobs * np.log(squares.mean() + 1e-300) + np.log(fit.variance).sum()
        return float(of_spread - 2 * self._log_jacobian(typed_fit.outcome))

    @property
    def implied_family(self) -> Family | None:
        """The family whose variance a raw outcome has, if its errors are alike on this scale."""
        if self.undone or self.transform is None:
            return None
        return Family.of(family_of(*(self.family or ("Gamma", "Log"))))

    def typed_means(
        self, predicted: Array, residuals: Array, typed_fit: IndexFit, folds: Indices
    ) -> Array:
        """Predictions of the typed outcome's mean from those on this scale, by smearing.

        A row's correction rests on the `residuals` of the other folds alone (Duan, 1983).
        """
        if self.transform is None:
            return predicted
        undone = TRANSFORMS[self.undone]
        weights = np.ones(len(folds)) if typed_fit.weights is None else typed_fit.weights

        def mean_elsewhere(values: Array) -> Array:
            sums, totals = np.bincount(folds, values * weights), np.bincount(folds, weights)
            return ((sums.sum() - sums) / (totals.sum() - totals))[folds]

        if self.transform == "log":
            smearing = mean_elsewhere(np.exp(residuals)) / np.exp(mean_elsewhere(residuals))
            predicted = np.exp(predicted) * smearing
        if not self.undone:
            return predicted
        raw = undone.backward(typed_fit.outcome)
        predicted = undone.forward(np.maximum(predicted, least_elsewhere(raw, folds)))
        return predicted + mean_elsewhere(typed_fit.outcome - predicted)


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
                yield Scale(family=(fit.family.name, link))
        return
    undone = typed_transform(model)[0]
    raw = TRANSFORMS[undone].backward(fit.outcome)
    if raw.min() < 0 or len(np.unique(raw)) <= 2:  # any transform of two values is the same model
        return
    if raw.min() > 0:
        if undone:
            yield Scale("", undone)
        if not undone.startswith("log") or undone == "log1p":
            yield Scale("log", undone)
    # With zeros a log has no finite Jacobian, and a log link is the way to a log scale.
    elif model.traits.has_poisson and undone != "sqrt":
        yield Scale("", undone, ("Poisson", "Log"))
