"""The outcome along one variable: its bins, their means, and a band around them."""
