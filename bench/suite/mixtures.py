"""Mixtures, whose EM steps are many weighted fits of the same rows."""

import math

from . import samples


class Mixture:
    params = ((300, 10_000),)
    param_names = ("n",)
    number = 1
    repeat = (1, 5, 5.0)
    rounds = 1
    warmup_time = 0

    def setup(self, n):
        from mtp2core.sklearn import TotallyPositiveMixture

        self.X = samples.clusters(n)
        self.model = TotallyPositiveMixture(3, random_state=0)

    def time_fit(self, n):
        self.model.fit(self.X)

    def track_perplexity(self, n):
        return math.exp(-self.model.fit(self.X).score(self.X))

    track_perplexity.unit = "volume"
