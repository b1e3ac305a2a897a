"""Ports: one owner for each line, which runs one exchange at a time."""
