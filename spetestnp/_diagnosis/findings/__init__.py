"""What the test found: where the model fails, by how much, and how the errors spread."""
