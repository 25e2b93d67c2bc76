"""Background work of every kind: one table, one life cycle, one broker and one page."""
