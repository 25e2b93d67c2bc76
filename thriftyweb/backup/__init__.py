"""Backs an installation up as a data folder, which can be restored into any deployment."""
