"""The shipped adapters, one package a protocol."""
