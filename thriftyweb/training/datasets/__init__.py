"""Importing and exporting datasets."""
