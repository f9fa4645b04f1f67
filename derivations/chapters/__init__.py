"""Each module has `page()`, which returns its chapter as Markdown."""
