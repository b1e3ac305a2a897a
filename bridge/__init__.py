"""tagbridge. `bridge.plugin` and `bridge.testing` are the public API; all else is internal."""

__version__ = "0.1.0"
