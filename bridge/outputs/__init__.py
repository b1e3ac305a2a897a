"""The outputs. They see only the tag model."""
