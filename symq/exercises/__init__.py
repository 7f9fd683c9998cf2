"""Checking answers and working, and saying what is wrong."""
