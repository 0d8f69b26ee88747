"""The pages of recordings, their analysis, and the way from one to a verdict."""
