"""From a station's inputs to a checked plan."""
