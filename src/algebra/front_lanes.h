/* The routines of front.h for one vector width. Define LANES, NAMED, TARGET and ADD first. */
#include "fused.h"

BEGIN_FUSED

#define PARTS (TILE / LANES) /* vectors in a tile's column */
#define TOGETHER (LANES == 8 ? 2 : 1) /* tiles whose sums fit in the registers */
#define vector NAMED(vector)
typedef double vector __attribute__((vector_size(8 * LANES), aligned(8), may_alias));

/* tile = (keep ? tile : 0) - a b', for strips a and b, and the same for `count` - 1 further tiles
 * and strips a that follow at the given distances. Eight vectors of each accumulate at a time. */
TARGET static inline __attribute__((always_inline)) void NAMED(subtract_products)(
    int count, double *tile, ptrdiff_t next_tile, const double *a, ptrdiff_t next_a,
    const double *b, int length, int keep)
{
    for (int first = 0; first < TILE; first += LANES) {
        vector sum[TOGETHER][TILE], *out[TOGETHER];
        UNROLL for (int t = 0; t < count; t++) {
            out[t] = (vector *)(tile + t * next_tile + first * TILE);
            UNROLL for (int i = 0; i < TILE; i++)
                sum[t][i] = keep ? out[t][i] : (vector){0};
        }
        for (ptrdiff_t k = 0; k < length; k++)
            UNROLL for (int i = 0; i < TILE; i++)
                UNROLL for (int t = 0; t < count; t++)
                    sum[t][i] -= ((const vector *)(a + t * next_a + k * TILE))[i % PARTS]
                                 * b[k * TILE + first + i / PARTS];
        UNROLL for (int t = 0; t < count; t++)
            UNROLL for (int i = 0; i < TILE; i++)
                out[t][i] = sum[t][i];
    }
}

/* Take column j of `tile` out of its later columns, with the multipliers of `diagonal`. */
TARGET static inline void NAMED(eliminate)(vector *tile, const double *diagonal, int j)
{
    UNROLL for (int later = j + 1; later < TILE; later++)
        UNROLL for (int p = 0; p < PARTS; p++)
            tile[later * PARTS + p] -= tile[j * PARTS + p] * diagonal[j * TILE + later];
}

TARGET static inline void NAMED(factor_tile)(double *tile, int columns, const double *least_pivot)
{
    UNROLL for (int j = 0; j < TILE; j++) {
        double pivot = tile[j * TILE + j];
        double inverse = j < columns && pivot > least_pivot[j] ? 1 / sqrt(pivot) : 0;
        UNROLL for (int i = 0; i < TILE; i++)
            tile[j * TILE + i] = i > j ? tile[j * TILE + i] * inverse : 0;
        NAMED(eliminate)((vector *)tile, tile, j);
        tile[j * TILE + j] = inverse;
    }
}

TARGET static inline void NAMED(divide_tile)(double *restrict tile, const double *restrict diagonal)
{
    UNROLL for (int j = 0; j < TILE; j++) {
        UNROLL for (int p = 0; p < PARTS; p++)
            ((vector *)tile)[j * PARTS + p] *= diagonal[j * TILE + j];
        NAMED(eliminate)((vector *)tile, diagonal, j);
    }
}

/* Finish the strips `first` to `last` of a panel. Those of the own rows must come first. */
TARGET static void NAMED(factor)(double *panel, int own, int first, int last,
                                 const double *least_pivot)
{
    int square = strips(own);
    ptrdiff_t stride = (ptrdiff_t)square * TILE * TILE;
    for (int low = first; low < last; low += STRIPS_IN_CACHE) {
        int high = low + STRIPS_IN_CACHE < last ? low + STRIPS_IN_CACHE : last;
        for (int j = 0; j < square && j < high; j++) {
            const double *pivots = panel + j * stride;
            int top = j > low ? j : low, i = top;
            double *column = panel + j * TILE * TILE;
            for (; i + TOGETHER <= high; i += TOGETHER)
                NAMED(subtract_products)(TOGETHER, column + i * stride, stride, panel + i * stride,
                                         stride, pivots, j * TILE, 1);
            if (TOGETHER > 1 && i < high)
                NAMED(subtract_products)(1, column + i * stride, 0, panel + i * stride, 0, pivots,
                                         j * TILE, 1);
            if (top == j)
                NAMED(factor_tile)(column + top++ * stride, own - j * TILE, least_pivot + j * TILE);
            for (i = top; i < high; i++)
                NAMED(divide_tile)(column + i * stride, column + j * stride);
        }
    }
}

/* Write the strips `first` to `last` of a finished panel's update. */
TARGET static void NAMED(update)(const double *panel, int own, int first, int last, double *update)
{
    ptrdiff_t stride = (ptrdiff_t)strips(own) * TILE * TILE;
    const double *below = panel + strips(own) * stride;
    for (ptrdiff_t low = first; low < last; low += STRIPS_IN_CACHE) {
        ptrdiff_t high = low + STRIPS_IN_CACHE < last ? low + STRIPS_IN_CACHE : last;
        for (ptrdiff_t j = 0; j < high; j++) {
            const double *b = below + j * stride;
            double *column = update + j * TILE * TILE;
            ptrdiff_t i = j > low ? j : low;
            for (; i + TOGETHER <= high; i += TOGETHER)
                NAMED(subtract_products)(TOGETHER, column + update_row(i * TILE),
                                         (i + 1) * TILE * TILE, below + i * stride, stride, b,
                                         own, 0);
            if (TOGETHER > 1 && i < high)
                NAMED(subtract_products)(1, column + update_row(i * TILE), 0, below + i * stride, 0,
                                         b, own, 0);
        }
    }
}

/* x holds the front's padded rows. Solve for the own ones, and take them out of the border's. */
TARGET static void NAMED(forward)(const double *panel, int own, int border, double *x)
{
    int square = strips(own), total = square + strips(border);
    ptrdiff_t stride = (ptrdiff_t)square * TILE * TILE;
    for (int i = 0; i < total; i++) {
        const double *strip = panel + i * stride;
        int known = i < square ? i * TILE : own;
        double *rows = x + i * TILE;
        vector sum[2 * PARTS] = {0};
        for (ptrdiff_t j = 0; j < known; j += 2)
            UNROLL for (int p = 0; p < 2 * PARTS; p++)
                sum[p] += ((const vector *)(strip + j * TILE))[p] * x[j + p / PARTS];
        UNROLL for (int p = 0; p < PARTS; p++)
            ((vector *)rows)[p] -= sum[p] + sum[PARTS + p];
        if (i >= square)
            continue;
        const double *diagonal = strip + known * TILE;
        UNROLL for (int j = 0; j < TILE; j++) {
            double value = rows[j];
            UNROLL for (int k = 0; k < j; k++)
                value -= diagonal[k * TILE + j] * rows[k];
            rows[j] = value * diagonal[j * TILE + j];
        }
    }
}

/* Solve the transposed system for the own rows of x, given the border's. */
TARGET static void NAMED(backward)(const double *panel, int own, int border, double *x)
{
    int square = strips(own), total = square + strips(border);
    ptrdiff_t stride = (ptrdiff_t)square * TILE * TILE;
    for (int j = square - 1; j >= 0; j--) {
        const double *column = panel + j * TILE * TILE, *diagonal = column + j * stride;
        double *rows = x + j * TILE;
        vector sum[TILE] = {0};
        for (int i = j + 1; i < total; i++)
            UNROLL for (int k = 0; k < TILE; k++)
                UNROLL for (int p = 0; p < PARTS; p++)
                    sum[k] += ((const vector *)(column + i * stride))[k * PARTS + p]
                              * ((const vector *)(x + i * TILE))[p];
        UNROLL for (int k = TILE - 1; k >= 0; k--) {
            double value = rows[k];
            UNROLL for (int lane = 0; lane < LANES; lane++)
                value -= sum[k][lane];
            UNROLL for (int i = TILE - 1; i > k; i--)
                value -= diagonal[k * TILE + i] * rows[i];
            rows[k] = value * diagonal[k * TILE + k];
        }
    }
}

static const front_routines NAMED(routines) = {
    ADD, NAMED(factor), NAMED(update), NAMED(forward), NAMED(backward)};

#undef vector
#undef TOGETHER
#undef PARTS
#undef ADD
#undef TARGET
#undef NAMED
#undef LANES

END_FUSED
