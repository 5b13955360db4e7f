"""Costs, their gradients, and optimal control."""
