"""Blocks for GNU Radio. The channel runs in a process of its own, with its own NumPy."""
