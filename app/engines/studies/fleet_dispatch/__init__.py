"""The fleet studies."""
