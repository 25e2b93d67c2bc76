"""Experiments that an administrator starts in the browser, and a worker runs."""
