"""Backups, retention, metrics, and which processes are alive."""
