"""Simulation studies. Each module has `run(workers)`, which returns its report as Markdown, with its method and seed.
"""
