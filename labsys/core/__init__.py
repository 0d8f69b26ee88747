"""What every app shares: roles, transactions, the lab's own settings, forms, lists and template tags."""
