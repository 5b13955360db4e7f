"""Epidemic models, one file each, and the rate expressions that they are declared in."""
