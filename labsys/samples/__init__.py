"""Battery types and the samples that were received."""
