"""The studies: one package for each kind, named as its route is."""
