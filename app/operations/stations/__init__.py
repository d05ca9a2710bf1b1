"""A station's settings, data, state and earnings."""
