"""From a statistic to a p-value: bootstrap draws, their correction, and warnings."""
