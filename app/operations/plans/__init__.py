"""Asking for plans, making them, and what is in force."""
