"""Reading stored episodes: their contents, pictures and totals, and ways to choose among them."""
