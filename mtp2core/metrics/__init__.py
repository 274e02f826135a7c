"""Distances from an estimate to a known density, each with an estimate of its error.

With f the estimate and g the truth:

==========  ==========================
`l2`        √∫ (f − g)²
`hellinger` √(½ ∫ (√f − √g)²), at most 1
`sup`       sup |f − g|
`kl`        ∫ f log(f / g), in nats
==========  ==========================

The other direction of KL is infinite as soon as the truth reaches outside the fit's support.
"""

from ._distances import Distance, Distances, distances, hellinger, kl, l2, sup

__all__ = ["Distance", "Distances", "distances", "hellinger", "kl", "l2", "sup"]
