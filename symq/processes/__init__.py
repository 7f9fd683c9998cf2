"""Processes that are built on chains and laws."""
