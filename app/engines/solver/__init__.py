"""The one place that calls HiGHS. `progress` and `budget` load without Pyomo, which is slow to import."""
