"""The search for a better model: forms, products and scales, and how the winners are judged."""
