"""The economics studies."""
