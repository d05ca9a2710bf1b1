"""What each strategy would have earned on measured data, and how often it would have failed the grid."""
