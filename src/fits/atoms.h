/* The values of atoms at a block of points, and their products with rows of weights.
 *
 * An atom is the least of some affine pieces, most of which have one or two slopes. So it is
 * listed sparsely: each piece is an entry for its offset, followed by one for each slope.
 * Every array of points, values or weights has rows of BLOCK numbers.
 */
#ifndef MTP2CORE_ATOMS_H
#define MTP2CORE_ATOMS_H

#include <math.h>
#include <stddef.h>

#define BLOCK 256 /* points */
#define GROUP 6   /* atoms that share each pass over the weights */
#define TERMS 4   /* rows of weights are padded to a multiple of this */

typedef struct {
    double value;
    ptrdiff_t index; /* of an offset, the count of its slopes; of a slope, its axis */
} atom_entry;

typedef struct {
    void (*evaluate)(const atom_entry *first, const atom_entry *last, const double *points,
                     double *values);
    double (*weigh)(const double *values, const double *weights, double *squares);
    void (*multiply)(const double *values, const double *weights, ptrdiff_t rows, double *products);
} atom_routines;

#define LANES 2
#define NAMED(name) name##_portable
#define TARGET
#include "atoms_lanes.h"

#if defined(__x86_64__)
#include <immintrin.h>

#define LANES 4
#define NAMED(name) name##_avx2
#define TARGET __attribute__((target("avx2,fma")))
#include "atoms_lanes.h"

#define LANES 8
#define NAMED(name) name##_avx512
#define TARGET __attribute__((target("avx512f,fma")))
#include "atoms_lanes.h"
#endif

/* The routines of the widest vectors that this processor has, up to `lanes` doubles. */
static const atom_routines *pick_atom_routines(int lanes)
{
#if defined(__x86_64__)
    if (lanes >= 8 && __builtin_cpu_supports("avx512f"))
        return &atoms_avx512;
    if (lanes >= 4 && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        return &atoms_avx2;
#endif
    return &atoms_portable;
}

#endif
