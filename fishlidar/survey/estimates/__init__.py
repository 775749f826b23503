"""Indices, densities and totals, with their errors."""
