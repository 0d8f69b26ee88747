"""One long run: its storage, its plots and its evaluation."""
