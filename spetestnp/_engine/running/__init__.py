"""Running work: what it costs, which workers do it, and the progress bar."""
