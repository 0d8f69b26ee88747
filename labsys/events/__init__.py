"""Events for other systems: a feed, and webhooks."""
