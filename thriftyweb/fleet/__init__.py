"""Robots, their requests for help, and who is driving them."""
