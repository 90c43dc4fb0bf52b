"""The library's own estimators: `nls` and `min_distance`."""
