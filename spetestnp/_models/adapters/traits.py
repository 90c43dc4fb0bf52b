"""The traits of each library and each kind of fit."""

from ..traits import Traits

_MIND_SCALE = ("Neg", "Generalized", "Zero", "Hurdle", "Beta", "Ordered", "MN", "Quant", "Cox")
_ROBUST_OPTIONS = {"pyfixest": 'vcov="hetero"', "linearmodels": 'cov_type="robust"'}


def traits_of(library: str, kind: str) -> Traits:
    is_statsmodels, is_linearmodels = library == "statsmodels", library == "linearmodels"
    is_plain = kind in ("OLS", "WLS")
    # statsmodels has HC3 for least squares alone.
    robust = 'cov_type="HC3"' if is_plain else 'cov_type="HC0"'
    if kind == "nonlinear least squares":  # of those, only `nls` has robust errors
        robust = 'weights, or cov_type="HC3"' if library == "spetestnp" else "weights"
    return Traits(
        is_plain_least_squares=is_plain or kind == "nonlinear least squares",
        minds_scale=kind.startswith(_MIND_SCALE),
        is_poisson="Poisson" in kind or kind == "fepois",
        keeps_frame=not is_linearmodels,
        implies_intercept=not is_linearmodels,
        fits_formulas_of_names=is_statsmodels,
        has_other_links=is_statsmodels,
        has_poisson=not is_linearmodels,
        poisson_remark=" Pass your weights as var_weights." if kind == "WLS" else "",
        robust_option=_ROBUST_OPTIONS.get(library, robust),
        scale_option='scale="X2"' if kind.startswith("GLM") else "",
    )
