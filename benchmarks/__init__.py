"""Scripts that measure speed, size and power. Run them with `python -m benchmarks.<name>`."""
