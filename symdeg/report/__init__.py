"""Results for people: plots, documents for the terminal and the browser, and pages of formulas."""
