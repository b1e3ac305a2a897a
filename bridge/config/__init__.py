"""Site and mapping files: reading, checking and resolving them."""
