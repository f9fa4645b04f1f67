"""The evidence: published numbers recomputed, accuracy tables, simulation studies and benchmarks."""
