"""Fuzzing of the parsers that we wrote: `python -m verification.fuzz`."""
