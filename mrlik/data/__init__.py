"""Validated encounter data, and one reader for each file format."""
