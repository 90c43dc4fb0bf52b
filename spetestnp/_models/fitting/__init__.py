"""The estimators that several adapters share, as far as the bootstrap must imitate them."""
