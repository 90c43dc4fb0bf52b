"""The records that a diagnosis is made of."""

from typing import Any, NamedTuple

_PLACES = {
    "link": "the link",
    "joint": "all variables together",
    "level": "the overall level",
    "slope": "the calibration slope",
}


class Finding(NamedTuple):
    """One place where the model departs from the data: a row of `Diagnosis.findings`."""

    kind: str
    variables: tuple[str, ...]
    pval: float
    size: float
    term: str | None
    repeats_stronger: bool = False  # whether it only repeats a stronger finding
    direction: str = ""  # for held-out predictions, where they are too high or too low
    has_levels: bool = False  # whether its variables are all categoricals or dummies

    @property
    def where(self) -> str:
        if self.kind in _PLACES:
            return _PLACES[self.kind]
        return " × ".join([*self.variables, "time"] if self.kind == "time" else self.variables)


class VariableRow(NamedTuple):
    """One row of `Diagnosis.table`."""

    name: str
    pval: float
    adjusted: float
    size: float
    bound: float  # zero if the model allows any function of the variable
    form: str


class Change(NamedTuple):
    """One way in which a model differs from the user's."""

    where: str
    form: str  # in words
    # Only formats 4 and 5 fill the fields below.
    gain: float | None = None  # in the criterion, over the best model without it
    rivals: tuple[str, ...] = ()  # other forms that fit as well
    share: float | None = None  # of the squared error that it removes, if it is not made
    is_trivial: bool = False  # whether that is too small to matter


class Alternative(NamedTuple):
    """One model of the ladder: a row of `Diagnosis.alternatives`."""

    formula: str | None
    family: tuple[str, str] | None  # statsmodels' names of the family and the link
    columns: int
    pval: float
    error: float
    meaning: str = ""  # what it models, if that is not what the user's model does
    is_typed: bool = False
    stored: Any = None  # what `Diagnosis.refit` needs
    # Formats 3 to 5 have none of the fields below.
    rung: str | None = None
    se: float | None = None  # of the log of its error over the recommended model's
    changes: tuple[Change, ...] = ()
    has_better_scale: bool = False  # one that describes the data far better than the user's
    is_best_on_own_scale: bool = False


class Variance(NamedTuple):
    """How the errors' spread compares with what the fit assumes. See `Diagnosis.variance`."""

    departs: bool
    pval: float
    along: str | None
    ratio: float
    dispersion: float | None
    remedy: str | None


class Effect(NamedTuple):
    """One focus coefficient, as fitted and with flexible controls: a row of `Diagnosis.effects`."""

    variable: str
    name: str  # of the coefficient
    estimate: float
    se: float
    robust: float
    robust_se: float
    low: float
    high: float
    pval: float
    terms: tuple[str, ...]
    rescaled: float | None  # a logit's `estimate`, on the scale of `robust`
    has_little_variation: bool
    note: str = ""  # for the report, on what identifies it or could not be tried
    widening: float = 1.0  # of the interval, were the undeclared dependence allowed for


class RowsNote(NamedTuple):
    """What the report says of rows that decide the fit or cause its rejection."""

    variable: str | None
    value: float | None
    look_genuine: bool  # whether the criterion would sooner fit them than delete them
    decide_fit: bool
    pval: float  # without them


class DependenceNote(NamedTuple):
    """What the report says of dependence that nobody declared."""

    where: str  # the errors are correlated, in words
    argument: str
    pval: float  # with that argument
    is_too_persistent: bool  # for any lags in that argument
    is_series: bool = False


class NoiseNote(NamedTuple):
    """What the report says of a test that takes the errors' variance from the fit."""

    kind: str  # "normal", "weighted", "counts", or "scaled" for a variance that follows the mean
    family_pval: float | None = None  # of counts, under the family's own variance
    spread_pval: float | None = None  # of a rejected model, if the spread grew with the mean


class Doubt(NamedTuple):
    """Something that the library suspects, and did not act on: a row of `Diagnosis.doubts`."""

    cause: str
    argument: str
    pval: float


class BoundNote(NamedTuple):
    """What the report says of an outcome that piles up at a floor or a ceiling."""

    piles: tuple[tuple[str, float, float], ...]  # "floor" or "ceiling", its value and its share
    pval: float  # of a Tobit model with the typed terms
