"""Times a review of 100 episodes in Chromium, with a script at the keys. Run by `make review`."""
