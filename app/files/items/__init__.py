"""Reads a table as changes to the catalogue."""
