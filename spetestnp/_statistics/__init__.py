"""The tests, each with its own options and reported details."""
