"""Stability, equilibria and bifurcations, as functions of arrays."""
