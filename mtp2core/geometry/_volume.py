"""The volume of a polytope, as a sum of pyramids over its faces.

Bimonotone polytopes have many vertices on each wall. Triangulating them, as Qhull does, takes about
d! simplices a cube and can overlap. Here each face is measured once, and nothing is triangulated.
"""

import math

import numpy as np

from .._errors import TooLargeError
from .._typing import Floats

MAX_WORK = 4 * 10**6  # vertices times 2^d, which bounds the faces; some seconds


def volume_by_faces(normals: Floats, offsets: Floats, vertices: Floats, tolerance: float) -> float:
    """The volume of ``normals @ x <= offsets``, whose vertices are within `tolerance` of it."""
    count, d = vertices.shape
    if count << d > MAX_WORK:
        raise TooLargeError(
            f"a polytope with {count:,} vertices in {d} dimensions has too many faces to measure; "
            "estimate the volume by sampling with contains"
        )
    # A face is the set of its vertices, as the bits of an integer.
    walls = [
        int.from_bytes(
            np.packbits(offset - vertices @ normal <= tolerance, bitorder="little"), "little"
        )
        for normal, offset in zip(normals, offsets, strict=True)
    ]
    known: dict[int, float] = {}

    def measure(face: int, dimension: int, cuts: dict[int, int], projector: Floats) -> float:
        """`cuts` maps faces that include the facets of `face` to their walls."""
        apex = (face & -face).bit_length() - 1
        if dimension == 1:
            return math.dist(vertices[apex], vertices[face.bit_length() - 1])
        facets = _largest({face & cut: wall for cut, wall in cuts.items() if face & ~cut})
        total = 0.0
        for facet, wall in facets.items():
            if facet >> apex & 1:
                continue
            normal = projector @ normals[wall]
            normal /= math.sqrt(normal @ normal)
            if facet not in known:
                inner = projector - np.outer(normal, normal)
                known[facet] = measure(facet, dimension - 1, facets, inner)
            total += known[facet] * (normal @ (vertices[facet.bit_length() - 1] - vertices[apex]))
        return total / dimension

    cuts = {bits: wall for wall, bits in enumerate(walls)}
    return float(measure((1 << count) - 1, d, cuts, np.eye(d)))


def _largest(sets: dict[int, int]) -> dict[int, int]:
    """The entries whose keys are not empty and lie inside no other key."""
    kept: dict[int, int] = {}
    for bits in sorted(sets, key=int.bit_count, reverse=True):
        if bits and all(bits & other != bits for other in kept):
            kept[bits] = sets[bits]
    return kept
