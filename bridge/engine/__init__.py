"""The running bridge: polling, ageing, the write path and reload."""
