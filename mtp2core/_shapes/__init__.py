"""A sample and a shape class become problems for a solver, and then an estimate."""
