"""Stationary laws, one method a file."""
