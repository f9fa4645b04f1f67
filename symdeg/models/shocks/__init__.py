"""Lifetimes under shocks that age a unit for a while (Nicholson 2019)."""
