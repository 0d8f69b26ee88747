"""The pages of rigs and of instruments."""
