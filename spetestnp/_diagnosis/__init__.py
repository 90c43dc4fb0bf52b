"""From a scan to a diagnosis: findings, advice, suspect rows, the variance and the focus."""
