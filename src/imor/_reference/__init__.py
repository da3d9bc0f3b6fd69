"""A plain Python twin of each compiled kernel."""
