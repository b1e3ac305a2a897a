"""The types that adapters are written against, offered through `bridge.plugin`."""
