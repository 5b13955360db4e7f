"""Global sensitivity analysis: PRCC and Sobol indices."""
