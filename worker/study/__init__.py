"""Prepares a user study, and plays one with a script."""
