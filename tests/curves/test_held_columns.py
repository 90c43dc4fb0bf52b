"""The screen for products that were computed beforehand, against a regression for each pair."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from spetestnp._curves.held_columns import _are_products, _could_be_products


@given(st.integers(0, 1000), st.sampled_from([1e-6, 1, 1e8]), st.sampled_from(["f4", "f8"]))
def test_the_screen_keeps_every_product_and_little_else(seed, unit, dtype):
    rng = np.random.default_rng(seed)
    first = unit * rng.normal(3, 1, 200)
    partners = np.column_stack(
        [rng.lognormal(size=200), rng.integers(0, 2, 200), rng.integers(1990, 2020, 200)]
    )
    products = (first[:, None] * partners).astype(dtype)
    columns = np.hstack([products, rng.normal(size=(200, 4))])

    literal = np.array([_are_products(first, partner, columns) for partner in partners.T])
    assert np.array_equal(literal, np.eye(3, 7, dtype=bool))
    assert np.array_equal(_could_be_products(first, partners, columns), literal)
