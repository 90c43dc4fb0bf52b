"""The additivity tests of Gozalo and Linton (1997)."""
