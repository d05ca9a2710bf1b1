"""Sizing grid storage for peak shaving and emergency frequency support (Chen et al. 2024)."""
