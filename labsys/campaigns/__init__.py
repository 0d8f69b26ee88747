"""A campaign takes samples through procedures: planning its runs, its verdict and statistics, and its pages."""
