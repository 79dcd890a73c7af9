"""The built-in problems, their streams, and the reader of data files."""
