"""The shipped mapping files and the demo's site file."""
