"""Everything that leaves the gateway."""
