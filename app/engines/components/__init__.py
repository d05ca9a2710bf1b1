"""Plant that several models share: its data, its constraints and its checker."""
