"""Storage technologies."""
