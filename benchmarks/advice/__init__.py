"""Whether the advice of `diagnose` is right."""
