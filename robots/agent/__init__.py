"""The robot process: it dials the server, works, asks for help and uploads what happened."""
