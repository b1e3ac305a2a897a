"""The tag model: what adapters fill and outputs show. It imports nothing else of ours."""
