"""The manual in docs/, served as pages, and the Help link of every other page."""
