"""Formulas: reading them, deriving them, and turning them into NumPy and mpmath functions."""
