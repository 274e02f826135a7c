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
#define UNROLL _Pragma("GCC unroll 8")
#define STRIPS_IN_CACHE 8 /* strips that share each pass over the others */

typedef struct {
    void (*add)(const double *update, int size, const int *rows, int width, int to_panel,
                double *target);
    void (*factor)(double *panel, int own, int first, int last, const double *least_pivot);
    void (*update)(const double *panel, int own, int first, int last, double *update);
    void (*forward)(const double *panel, int own, int border, double *x);
    void (*backward)(const double *panel, int own, int border, double *x);
} front_routines;

static inline int strips(int rows) { return (rows + TILE - 1) / TILE; }

static inline double front_operations(double own, double border)
{
    return own * (own * own / 3 + (own + border) * border);
}

/* Where a row starts, in a panel of `width` columns and in an update. */
static inline ptrdiff_t panel_row(size_t row, size_t width)
{
    return (row - row % TILE) * width + row % TILE;
}

static inline ptrdiff_t update_row(size_t row)
{
    size_t strip = row / TILE;
    return strip * (strip + 1) / 2 * TILE * TILE + row % TILE;
}

/* Add the columns of a child's update that fall in its parent's panel to that, or else the other
 * columns to the parent's update. `rows` gives the parent's row for each of the child's. */
static void add_by_entries(const double *update, int size, const int *rows, int width, int to_panel,
                           double *target)
{
    int shared = 0;
    while (shared < size && rows[shared] < width) shared++;
    int low = to_panel ? 0 : shared, high = to_panel ? shared : size;
    int origin = to_panel ? 0 : width;
    for (int top = low - low % TILE; top < size && low < high; top += TILE) {
        const double *strip = update + update_row(top);
        /* Rows of padding hold zeros, which the last true row can take. */
        double *into[TILE];
        UNROLL for (int i = 0; i < TILE; i++) {
            int row = top + i < low ? low : top + i < size ? top + i : size - 1;
            into[i] = target + (to_panel ? panel_row(rows[row], width)
                                         : update_row(rows[row] - width));
        }
        for (ptrdiff_t j = low; j < (top < high ? top : high); j++) {
            ptrdiff_t column = (ptrdiff_t)TILE * (rows[j] - origin);
            UNROLL for (int i = 0; i < TILE; i++) into[i][column] += strip[j * TILE + i];
        }
        UNROLL for (int j = 0; j < TILE; j++) {
            if (top + j < low || top + j >= high) continue;
            ptrdiff_t column = (ptrdiff_t)TILE * (rows[top + j] - origin);
            UNROLL for (int i = j; i < TILE; i++) into[i][column] += strip[(top + j) * TILE + i];
        }
    }
}

#define LANES 2
#define NAMED(name) name##_portable
#define TARGET
#define ADD add_by_entries
#include "front_lanes.h"

#if defined(__x86_64__)
#include <immintrin.h>

/* The same, a strip of the parent at a time. Its rows come from at most two strips of the child.
 * What lands above the diagonal is never read. */
__attribute__((target("avx512f"))) static void add_by_strips(
    const double *update, int size, const int *rows, int width, int to_panel, double *target)
{
    int shared = 0;
    while (shared < size && rows[shared] < width) shared++;
    int low = to_panel ? 0 : shared, high = to_panel ? shared : size;
    const __m512i lanes = _mm512_setr_epi64(0, 1, 2, 3, 4, 5, 6, 7);
    for (int top = low, end; top < size && low < high; top = end) {
        unsigned base = rows[top] & -TILE, taken = 0;
        for (end = top; end < size && (unsigned)rows[end] - base < TILE; end++)
            taken |= 1u << (rows[end] - base);
        __m512i picks = _mm512_maskz_expand_epi64(taken, lanes + top % TILE);
        const double *upper = update + update_row(top & -TILE);
        const double *lower = update + update_row((end - 1) & -TILE);
        ptrdiff_t origin = to_panel ? panel_row(base, width)
                                    : update_row(base - width) - TILE * (ptrdiff_t)width;
        for (ptrdiff_t j = low; j < (end < high ? end : high); j++) {
            double *into = target + (origin + TILE * (ptrdiff_t)rows[j]);
            __m512d terms = _mm512_maskz_permutex2var_pd(
                taken, _mm512_loadu_pd(upper + j * TILE), picks, _mm512_loadu_pd(lower + j * TILE));
            _mm512_storeu_pd(into, _mm512_loadu_pd(into) + terms);
        }
    }
}

#define LANES 4
#define NAMED(name) name##_avx2
#define TARGET __attribute__((target("avx2,fma")))
#define ADD add_by_entries
#include "front_lanes.h"

#define LANES 8
#define NAMED(name) name##_avx512
#define TARGET __attribute__((target("avx512f,fma")))
#define ADD add_by_strips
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
