"""A survey in words and in files."""
