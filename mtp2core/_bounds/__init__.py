"""Upper bounds: the outer problem, which asks less than the class does."""
