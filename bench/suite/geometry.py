"""The public geometry."""

from mtp2core import geometry

from . import samples


class Closure:
    params = (((2000, 2), (30, 3)),)
    param_names = ("n, d",)

    def setup(self, size):
        self.X = samples.gaussian(*size)
        self.closure = geometry.min_max_closure(self.X)

    def time_closure(self, size):
        geometry.min_max_closure(self.X)

    def time_rows(self, size):
        geometry.supermodular_inequalities(self.closure)

    def peakmem_rows(self, size):
        geometry.supermodular_inequalities(self.closure)


class Extension:
    params = (((2, 0.01), (4, 0.25)),)
    param_names = ("d, resolution",)

    def setup(self, lattice):
        d, self.step = lattice
        self.X = samples.gaussian(100, d)
        self.extension = geometry.lnatural_extension(self.X, self.step)

    def time_extension(self, lattice):
        geometry.lnatural_extension(self.X, self.step)

    def time_rows(self, lattice):
        geometry.lnatural_inequalities(self.extension, self.step)


class Tents:
    def setup(self):
        self.points, self.heights = samples.bowl(10_000)

    def time_tent_integral(self):
        geometry.tent_integral(self.points, self.heights)

    def time_supports(self):
        X = samples.gaussian(1000, 50)
        geometry.min_max_hull(X)
        geometry.lnatural_hull(X)
