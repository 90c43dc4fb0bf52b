"""Which rows' errors may be dependent: declared, implied by a panel, or seen in the residuals."""
