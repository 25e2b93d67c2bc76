"""The pages on which administrators manage robots, schedules and people."""
