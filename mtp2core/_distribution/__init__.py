"""What a fitted tent implies: marginals, conditionals, quantiles, levels and smoothing."""
