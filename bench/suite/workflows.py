"""Work that is built on fits: a mixture's EM steps, and a study's row."""

import math

from mtp2core.sklearn import TotallyPositiveMixture

from . import samples, studies


class Mixture:
    """Three clusters. Each EM step is three weighted fits of the same rows."""

    params = ((300, 10_000),)
    param_names = ("n",)
    number = 1
    repeat = (1, 5, 5.0)
    rounds = 1
    warmup_time = 0

    def setup(self, n):
        self.X = samples.clusters(n)
        self.model = TotallyPositiveMixture(3, random_state=0)

    def time_fit(self, n):
        self.model.fit(self.X)

    def track_perplexity(self, n):
        return math.exp(-self.model.fit(self.X).score(self.X))

    track_perplexity.unit = "volume"


class StudyRow:
    """A draw, a fit and its four distances."""

    params = (("mtp2", "llc", "logconcave"), (1000, 100_000))
    param_names = ("shape", "n")
    number = 1
    repeat = (1, 5, 5.0)
    rounds = 1
    warmup_time = 0

    def time_row(self, shape, n):
        studies.run(distributions="gamma", sizes=n, shapes=shape, replicates=1)
