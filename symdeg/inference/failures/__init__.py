"""Failure times as one more term of the likelihood."""
