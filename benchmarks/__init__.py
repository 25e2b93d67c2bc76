"""Benchmarks, each beside its baseline in the same run. See `thriftyweb bench`."""
