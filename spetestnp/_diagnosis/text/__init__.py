"""Terms and formulas as text, and the records that a result keeps. No number depends on these."""
