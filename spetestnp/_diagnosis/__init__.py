"""From a scan to findings, the terms that mend them, and how much they matter."""
