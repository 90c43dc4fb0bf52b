"""Which rows' errors may be dependent: what was declared, its filter, and what is suspected."""
