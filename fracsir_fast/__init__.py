"""Epidemic models with memory, solved fast to a stated accuracy."""
