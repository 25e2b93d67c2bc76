"""Policy versions: which one is in use, which robots can run it, and how long it is kept."""
