"""The best degradation test for a budget (Qin 2017, chapter 4)."""
