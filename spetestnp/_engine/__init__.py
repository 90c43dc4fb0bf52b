"""Computes quadratic forms u′Wu for many columns u at once, in bounded memory. It knows no test."""
