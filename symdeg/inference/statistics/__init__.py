"""Sufficient statistics."""
