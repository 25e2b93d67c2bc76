"""`bench realtime`: keys drive a 30 Hz robot with two cameras, through the server and Chromium."""
