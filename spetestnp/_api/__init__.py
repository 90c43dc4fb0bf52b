"""The public functions: signatures, docstrings and wiring, a file each."""
