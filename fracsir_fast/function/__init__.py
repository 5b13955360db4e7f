"""A model as a differentiable function of some of its numbers. Fits, costs and controls stand on it."""
