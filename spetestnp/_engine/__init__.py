"""Quadratic forms over many columns at once, in bounded memory. Knows no test."""
