"""A transmission network under the DC power flow: its data, its limits as constraints, and a checker."""
