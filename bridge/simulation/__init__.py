"""Puts simulators on a pty or a TCP port, and injects faults for all of them."""
