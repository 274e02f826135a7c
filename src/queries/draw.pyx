"""Exact draws from exp(linear) on simplices, by rejection from a skewed uniform law.

Let corner i lie a_i nats below the highest, and take any b > 0. For standard exponentials E_i, the
weights proportional to E_i / (b + a_i) have a density proportional to u^-k, where u = b + a·weights
and k counts the corners. The target is proportional to exp(-u), and u^k exp(-u) is largest at
u = k. With b chosen so that the 1 / (b + a_i) sum to 1, a flat simplex accepts every proposal and
the steepest about 0.92 / sqrt(k) of them.
"""

from libc.math cimport log
from libc.stdint cimport int32_t


def draw(
    const double[:, ::1] points,
    const int32_t[:, ::1] simplices,
    const double[:, ::1] scales,
    const double[::1] cumulative,
    const int32_t[::1] guide,
    const double[::1] uniforms,
    const double[:, ::1] exponentials,
    double[:, ::1] out,
):
    """Fill leading rows of `out` until `exponentials` (k + 1 a proposal) run out. Returns how many.

    Row r falls in the first simplex whose `cumulative` mass, which ends at 1, exceeds
    `uniforms[r]`. `guide[g]` is that simplex for g / len(guide), a power of two. Each simplex lists
    its highest corner first, and `scales` holds the 1 / (b + a_i).
    """
    cdef Py_ssize_t d = points.shape[1], k = d + 1, row = 0, proposal, t, i, axis
    cdef const double* noise
    cdef double plain, skewed, ratio, threshold, origin, offset
    with nogil:
        for proposal in range(exponentials.shape[0]):
            if row == out.shape[0]:
                break
            t = guide[<Py_ssize_t>(uniforms[row] * guide.shape[0])]
            while cumulative[t] <= uniforms[row]:
                t += 1
            noise, plain, skewed = &exponentials[proposal, 0], 0, 0
            for i in range(k):
                plain += noise[i]
                skewed += noise[i] * scales[t, i]
            skewed = 1 / skewed
            ratio, threshold = plain * skewed / k, noise[k] / k
            # r − 1 − log r is at most (r − 1)² / r, which spares most of the logarithms.
            if not (
                threshold * ratio >= (ratio - 1) * (ratio - 1)
                or threshold >= ratio - 1 - log(ratio)
            ):
                continue
            for axis in range(d):
                origin, offset = points[simplices[t, 0], axis], 0
                for i in range(1, k):
                    offset += (
                        noise[i] * scales[t, i] * skewed * (points[simplices[t, i], axis] - origin)
                    )
                out[row, axis] = origin + offset
            row += 1
    return row
