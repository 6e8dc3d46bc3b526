"""Parses cells into ids, numbers, times, categories and metadata."""
