"""Django's PostgreSQL backend, with the two changes that `base` explains."""
