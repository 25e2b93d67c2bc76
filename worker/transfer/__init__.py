"""Imports of uploads, and exports for download."""
