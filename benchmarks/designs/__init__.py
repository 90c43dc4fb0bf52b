"""The samples that the benchmarks share with their quick versions in the tests."""
