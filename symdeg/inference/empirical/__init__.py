"""Lifetimes from the steps themselves, with no model (Qin 2017, chapter 3)."""
