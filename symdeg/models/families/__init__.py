"""The built-in families of Lévy processes, one to a file."""
