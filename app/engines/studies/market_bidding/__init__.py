"""The market studies."""
