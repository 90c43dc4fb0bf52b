"""The options that all tests share, checked and typed."""
