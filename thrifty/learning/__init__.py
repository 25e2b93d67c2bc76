"""Trains policies. This is the only part of `thrifty` that imports torch."""
