"""The Django project: pages, API and sockets. It never imports torch or a simulator."""
