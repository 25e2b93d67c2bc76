"""Reads and writes the dataset formats that labs train on. Every file is treated as untrusted."""
