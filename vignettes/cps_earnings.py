"""The illustration of SpeTestNP's vignette: how do earnings depend on age and education?"""

import statsmodels.formula.api as smf

from spetestnp import datasets, spe_test, spe_test_all

LINEAR = "earnings ~ age + education"
QUADRATIC = "earnings ~ age + I(age**2) + education + I(education**2)"
PRODUCTS = (
    f"{QUADRATIC} + I(education * age) + I(education**2 * age) + I(education * age**2)"
    " + I(education**2 * age**2)"
)


def heading(text):
    print(f"\n{text}\n{'-' * len(text)}")


def show(fit, *arguments, **options):
    """Print a test as R does, then the p-value of our defaults."""
    print(f"\n{spe_test(fit, *arguments, **options, rng=0, compat=True)}")
    options.pop("nboot", None)
    print(f"  [without compat: p = {spe_test(fit, *arguments, **options, rng=0).pval:.5f}]")


cps = datasets.load_cpssw8()
heading("The data")
print(cps.describe().round(2).to_string())

fits = {}
for name, formula in {"Linear": LINEAR, "Quadratic": QUADRATIC, "All products": PRODUCTS}.items():
    fits[name] = fit = smf.ols(formula, cps.head(1000)).fit()
    heading(f"{name}: first 1,000 rows, R-squared {fit.rsquared:.4f}")
    for term in fit.params.index:
        print(f"{term:30}{fit.params[term]:12.4g}   (t = {fit.tvalues[term]:.2f})")
    show(fit, "icm")
    show(fit, "zheng", "asymptotics")

heading("All products: the two further checks")
show(fits["All products"], "pala", "asymptotics", nbeta=40)
show(fits["All products"], "pala", nboot=10, nbeta=10)

heading("All products: one verdict")
print(spe_test_all(fits["All products"], rng=0).to_frame().round(3).to_string())

heading("Beyond R: the quadratic model on all 61,395 rows")
print(spe_test(smf.ols(QUADRATIC, cps).fit(), rng=0))
