"""The analyst's editor."""
