"""Decisions that spend money: test plans and burn-in policies."""
