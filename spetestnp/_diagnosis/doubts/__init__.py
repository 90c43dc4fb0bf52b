"""What the library suspects but was not told, with the p-value that each doubt would give."""
