"""The search for a better model, and the formula that writes it."""
