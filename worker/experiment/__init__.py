"""Headless runs of the whole algorithm, with a scripted supervisor."""
