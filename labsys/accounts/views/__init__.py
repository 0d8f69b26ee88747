"""The pages for logging in, users, API tokens and the lab's settings."""
