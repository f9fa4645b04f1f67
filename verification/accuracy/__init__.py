"""Measured errors."""
