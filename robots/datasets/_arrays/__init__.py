"""Finds episodes in files of arrays, and maps their arrays to parts."""
