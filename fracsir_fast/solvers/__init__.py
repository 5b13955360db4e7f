"""Solvers for fractional differential equations, and their results."""
