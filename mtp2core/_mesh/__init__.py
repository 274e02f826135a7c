"""Hulls, lattices, point location, the integral, and the tents built on them.

A *pole* is a point with a height, in nats. The *tent* is the least concave function on or above the
poles. A pole at a vertex of the tent is a *knot*, and any other is *hidden*. The tent's linear
pieces meet at *creases*. Throughout, N counts poles, T simplices, and m queries.
"""
