"""The test of Hsiao, Li and Racine (2007), and its search for bandwidths."""
