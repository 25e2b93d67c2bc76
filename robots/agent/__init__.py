"""The robot process, which connects to the server, works, asks for help and uploads episodes."""
