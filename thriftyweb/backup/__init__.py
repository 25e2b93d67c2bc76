"""Backups, which are data folders, and so also the way from one deployment to another."""
