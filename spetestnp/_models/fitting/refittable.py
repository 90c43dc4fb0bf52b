"""The fits that the library can make again with other columns. Both answer the same questions."""

from .cox import CoxFit
from .index_fit import IndexFit

Refittable = IndexFit | CoxFit
