"""The estimators that adapters share, as far as the tests must repeat them."""
