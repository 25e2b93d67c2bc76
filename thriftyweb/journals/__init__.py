"""The episodes that robots upload: their parts, checks and quotas, and those that are stuck."""
