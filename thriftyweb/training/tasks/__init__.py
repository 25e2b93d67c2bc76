"""What the server knows of each task: its description, action bounds and policy inputs."""
