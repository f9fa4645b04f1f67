"""References in mpmath that start from a model's definition, and the verdicts that rest on them."""
