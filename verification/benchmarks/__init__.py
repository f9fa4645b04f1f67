"""Benchmarks. Each module has `run()`, which returns a list of `measure.Ratio`."""
