/* The passes of interior.pyx over the constraints A y = s >= 0, one constraint to a lane.
 *
 * A slice holds as many constraints as there are lanes, padded with zeros to the longest of them.
 * Its first entries come first, then its second ones, and so on. `slots` says, in the same layout,
 * where in the matrix each pair of entries b < a belongs.
 */
#ifndef MTP2CORE_CONSTRAINTS_H
#define MTP2CORE_CONSTRAINTS_H

#include <stddef.h>
#include <stdint.h>

#define LEAST_PROXIMAL 1e-9 /* bounds on delta, within which it follows the poles' softness */
#define MOST_PROXIMAL 1.0
#define STIFFEST 1e-14      /* delta; the rounding of a slack */
#define MOST_MISS 4.0       /* of a product; the most that a corrector adds to it */
#define LEAST_KEPT 0.01     /* fraction of a slack or a multiplier that outlasts any step */
#define REBOUND 0.2         /* fraction of an overshoot past zero that comes back as a margin */
#define LEAST_PRODUCT 0.3   /* fraction of its goal below which a product is not let fall */

typedef struct {
    ptrdiff_t first, last;          /* slices */
    const ptrdiff_t *entry_start, *slot_start;
    const int32_t *poles, *slots;
    const double *coefficients, *centring;
    double *slack, *multipliers, *residual, *proximal, *inverse;
    double *d_slack, *d_multipliers;
    double *push;                   /* d_multipliers, if the heights stayed put */

    /* Arguments, of which each pass reads some. */
    const double *x;                /* a value for each pole */
    double give, goal, primal, dual;
    double *forces, *matrix;        /* added to */

    double sums[3], most[2];        /* results */
} constraint_pass;

typedef struct {
    int lanes;
    void *(*measure)(void *), *(*assemble)(void *), *(*follow)(void *);
    void *(*correct)(void *), *(*move)(void *);
} constraint_routines;

#define LANES 2
#define NAMED(name) name##_portable
#define TARGET
#include "constraints_lanes.h"

#if defined(__x86_64__)
#define LANES 4
#define NAMED(name) name##_avx2
#define TARGET __attribute__((target("avx2,fma")))
#include "constraints_lanes.h"
#endif

/* The routines of the widest vectors that this processor has, up to `lanes` doubles. */
static const constraint_routines *pick_constraint_routines(int lanes)
{
#if defined(__x86_64__)
    if (lanes >= 4 && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        return &passes_avx2;
#endif
    return &passes_portable;
}

#endif
