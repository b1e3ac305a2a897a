"""Sparkplug B 3.0. Only this package imports protobuf."""
