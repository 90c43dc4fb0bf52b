"""What the rest of the package may know of the library and the class that made a fit."""

from typing import NamedTuple


class Traits(NamedTuple):
    """The defaults are those of a statsmodels OLS fit, as a formula string would be refitted."""

    is_plain_least_squares: bool = True  # linear or not, with nothing absorbed
    minds_scale: bool = False  # whether its optimiser fails on columns of large values
    is_poisson: bool = False
    keeps_frame: bool = True  # and not only its matrices
    implies_intercept: bool = True  # in a formula that does not state one
    fits_formulas_of_names: bool = True  # whether a fit to arrays could be typed as a formula
    has_other_links: bool = True
    has_poisson: bool = True  # to take the place of least squares
    poisson_remark: str = ""  # on passing the fit's weights to that
    robust_option: str = 'cov_type="HC3"'
    scale_option: str = ""  # that estimates a quasi-likelihood dispersion
