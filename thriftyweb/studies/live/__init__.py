"""The sockets of participants and stations, and the sessions that join them."""
