"""Day-ahead dispatch of thermal units, wind and a large battery (Zhang et al. 2023)."""
