"""Lifetimes, and the routes that evaluate them."""
