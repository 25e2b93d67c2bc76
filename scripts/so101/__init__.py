"""`make so101` and `make so101-check`."""
