"""What the battery is told at a moment, and what is believed about it."""
