"""Simulation studies. Each module's `run(workers)` returns its report as Markdown, with its method and seed."""
