"""Learners as data: their state, and the files that `Live.save` writes. docs/live.md states the format."""
