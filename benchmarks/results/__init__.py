"""The experiments behind docs/results.md. Run by `make results`."""
