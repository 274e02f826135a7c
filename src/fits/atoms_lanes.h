/* The routines of atoms.h for one vector width. Define LANES, NAMED and TARGET first. */
#include "fused.h"

BEGIN_FUSED

#define EACH(i, count) _Pragma("GCC unroll 8") for (int i = 0; i < (count); i++)
#define HELD (LANES == 8 ? 8 : 4)   /* vectors of points whose values fit in the registers */
#define ACROSS (LANES == 8 ? 4 : 2) /* rows of weights whose sums with a group fit there */
#define AT(array, i) (((Real *)(array))[i])
#define Real NAMED(Real)
typedef double Real __attribute__((vector_size(8 * LANES), aligned(8), may_alias));

/* Returns `b` when either is NaN. */
TARGET static inline Real NAMED(lesser)(Real a, Real b)
{
#if LANES == 8
    return _mm512_min_pd(a, b);
#elif LANES == 4
    return _mm256_min_pd(a, b);
#else
    EACH(lane, LANES) b[lane] = a[lane] < b[lane] ? a[lane] : b[lane];
    return b;
#endif
}

TARGET static inline double NAMED(total)(Real a)
{
#if LANES == 8
    return _mm512_reduce_add_pd(a);
#else
    double sum = 0;
    EACH(lane, LANES) sum += a[lane];
    return sum;
#endif
}

/* The values of the atom whose entries run from `first` to `last`. */
TARGET static void NAMED(evaluate)(const atom_entry *first, const atom_entry *last,
                                   const double *points, double *values)
{
    for (int start = 0; start < BLOCK; start += HELD * LANES) {
        Real least[HELD], level[HELD];
        EACH(i, HELD) least[i] = INFINITY - (Real){0};
        for (const atom_entry *piece = first; piece < last; piece += 1 + piece->index) {
            EACH(i, HELD) level[i] = piece->value - (Real){0};
            for (const atom_entry *slope = piece + 1; slope <= piece + piece->index; slope++)
                EACH(i, HELD) level[i] += slope->value * AT(points + slope->index * BLOCK + start, i);
            EACH(i, HELD) least[i] = NAMED(lesser)(level[i], least[i]);
        }
        EACH(i, HELD) AT(values + start, i) = least[i];
    }
}

/* Returns the weighted sum of the values, and adds that of their squares to `squares`. */
TARGET static double NAMED(weigh)(const double *values, const double *weights, double *squares)
{
    Real first[4] = {{0}}, second[4] = {{0}};
    for (int start = 0; start < BLOCK / LANES; start += 4)
        EACH(i, 4) {
            Real weighted = AT(values, start + i) * AT(weights, start + i);
            first[i] += weighted;
            second[i] += weighted * AT(values, start + i);
        }
    *squares += NAMED(total)((second[0] + second[1]) + (second[2] + second[3]));
    return NAMED(total)((first[0] + first[1]) + (first[2] + first[3]));
}

/* Add the products of a GROUP of values with the weights to a (GROUP, rows) matrix. */
TARGET static void NAMED(multiply)(const double *values, const double *weights, ptrdiff_t rows,
                                   double *products)
{
    for (ptrdiff_t row = 0; row < rows; row += ACROSS) {
        Real sums[GROUP][ACROSS];
        EACH(i, GROUP) EACH(j, ACROSS) sums[i][j] = (Real){0};
        for (int k = 0; k < BLOCK / LANES; k++)
            EACH(i, GROUP) EACH(j, ACROSS)
                sums[i][j] += AT(values + i * BLOCK, k) * AT(weights + (row + j) * BLOCK, k);
        EACH(i, GROUP) EACH(j, ACROSS) products[i * rows + row + j] += NAMED(total)(sums[i][j]);
    }
}

static const atom_routines NAMED(atoms) = {NAMED(evaluate), NAMED(weigh), NAMED(multiply)};

#undef Real
#undef AT
#undef ACROSS
#undef HELD
#undef EACH
#undef TARGET
#undef NAMED
#undef LANES

END_FUSED
