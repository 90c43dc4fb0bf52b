"""The fits that the library can make again with other columns. Both answer the same questions."""

from ..._types import Array
from .cox import CoxFit
from .index_fit import IndexFit

Refittable = IndexFit | CoxFit


def index_of(fit: Refittable) -> Array:
    """The linear predictor without its offset."""
    return fit.predictor if fit.offset is None else fit.predictor - fit.offset
