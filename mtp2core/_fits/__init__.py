"""Valid fits, whose log-likelihoods are lower bounds."""
