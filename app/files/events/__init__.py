"""Reads a table as events."""
