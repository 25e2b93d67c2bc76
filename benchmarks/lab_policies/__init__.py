"""Flawed policies on Meta-World, each put behind the gate as a lab would put its own."""
