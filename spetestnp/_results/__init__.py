"""Result classes, summaries and plots."""
