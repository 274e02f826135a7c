/* Dense work on one front of the multifrontal Cholesky factorisation.
 *
 * Matrices are stored in strips of TILE rows: entry (i, j) is at strip(i / TILE) + j * TILE +
 * i % TILE. That is the packed layout of a matrix product, so nothing is copied before one.
 * A panel has `own` columns; its strips are padded(own) columns long, and its rows are the own
 * ones, padded, and then the border's. An update is lower triangular: strip s has s + 1 tiles.
 * The factor's diagonal holds reciprocals, and 0 for a pivot that was lost to rounding.
 */
#ifndef MTP2CORE_FRONT_H
#define MTP2CORE_FRONT_H

#include <math.h>
#include <stddef.h>

#define TILE 8
#define STRIPS_IN_CACHE 8 /* strips that share each pass over the others */

typedef struct {
    void (*factor)(double *panel, int own, int border, const double *least_pivot);
    void (*update)(const double *panel, int own, int border, double *update);
    void (*forward)(const double *panel, int own, int border, double *x);
    void (*backward)(const double *panel, int own, int border, double *x);
} front_routines;

static inline int strips(int rows) { return (rows + TILE - 1) / TILE; }

#define LANES 2
#define NAMED(name) name##_portable
#define TARGET
#include "front_lanes.h"

#if defined(__x86_64__)
#define LANES 4
#define NAMED(name) name##_avx2
#define TARGET __attribute__((target("avx2,fma")))
#include "front_lanes.h"

#define LANES 8
#define NAMED(name) name##_avx512
#define TARGET __attribute__((target("avx512f,fma")))
#include "front_lanes.h"
#endif

/* The routines of the widest vectors that this processor has, up to `lanes` doubles. */
static const front_routines *pick_front_routines(int lanes)
{
#if defined(__x86_64__)
    if (lanes >= 8 && __builtin_cpu_supports("avx512f"))
        return &routines_avx512;
    if (lanes >= 4 && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        return &routines_avx2;
#endif
    return &routines_portable;
}

#endif
