"""The Celery worker: the one process that trains."""
