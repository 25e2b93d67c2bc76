"""The worker, which runs every background job on Celery. No other part imports torch."""
