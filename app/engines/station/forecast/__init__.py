"""What the grid's frequency is expected to do."""
