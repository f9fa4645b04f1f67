"""The formula book: a short script for each chapter, and the page that it writes."""
