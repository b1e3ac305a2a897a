"""The exit codes that commands share."""

FAILED = 1
WRONG_USE = 2
UNCONFIRMED = 3
INTERRUPTED = 130
