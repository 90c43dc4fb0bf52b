"""Measures of level, power, advice and speed. `python -m benchmarks` lists and runs them."""
