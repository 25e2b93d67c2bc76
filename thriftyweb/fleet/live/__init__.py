"""The sockets of robots and supervisors, and what passes between them."""
