/* The body of integral.h for one vector width. Each lane holds one simplex.
 *
 * Define LANES, TARGET and NAMED(name) before including it. `k` counts a simplex's corners and
 * `order` the derivatives wanted; both are constants wherever speed matters, so that the loops over
 * corners unroll into registers. A result has the same bits whichever `order` it comes with.
 */
#include "fused.h"

BEGIN_FUSED

#define INLINE static inline __attribute__((always_inline)) TARGET
#define Real NAMED(Real)
#define Bits NAMED(Bits)
#define ALL(x) ((x) - (Real){0})
#define PAIR(i, j) ((i) * ((i) + 1) / 2 + (j)) /* position of j <= i in a packed triangle */

/* Each constant count of corners is slow to compile, so only the widths in common use have them. */
#ifdef __x86_64__
#define IS_COMMON (LANES > 2)
#else
#define IS_COMMON (LANES > 1)
#endif

#if LANES == 1
typedef double Real;
#define LANE(x, lane) (x)
#define IF_LESS(a, b, then, otherwise) ((a) < (b) ? (then) : (otherwise))
typedef uint64_t Bits;
#else
typedef double Real __attribute__((vector_size(8 * LANES)));
typedef uint64_t Bits __attribute__((vector_size(8 * LANES)));
#define LANE(x, lane) (x)[lane]
#define IF_LESS(a, b, then, otherwise) \
    ((Real)(((Bits)((a) < (b)) & (Bits)(then)) | (~(Bits)((a) < (b)) & (Bits)(otherwise))))
#endif

/* Both return `a` when either argument is NaN. */
INLINE Real NAMED(larger)(Real a, Real b) { return IF_LESS(a, b, b, a); }
INLINE Real NAMED(smaller)(Real a, Real b) { return IF_LESS(b, a, b, a); }

INLINE double NAMED(largest_lane)(Real x)
{
    double largest = 0;
    UNROLL for (int lane = 0; lane < LANES; lane++)
        largest = LANE(x, lane) > largest ? LANE(x, lane) : largest;
    return largest;
}

/* exp(x) to about an ulp; 0 below -EXP_RANGE, and constant above EXP_RANGE. */
INLINE Real NAMED(exponential)(Real x)
{
    const double rounder = 0x1.8p52, log2_high = 0x1.62e42feep-1, log2_low = 0x1.a39ef35793c76p-33;
    Real clamped = NAMED(smaller)(NAMED(larger)(x, ALL(-EXP_RANGE)), ALL(EXP_RANGE));
    union { Real real; Bits bits; } power = {clamped * 0x1.71547652b82fep0 + rounder};
    Real whole = power.real - rounder;
    Real rest = clamped - whole * log2_high - whole * log2_low, square = rest * rest;
    Real even = ALL(inverse_factorial[12]), odd = ALL(inverse_factorial[13]);
    UNROLL for (int m = 10; m >= 2; m -= 2) {
        even = even * square + inverse_factorial[m];
        odd = odd * square + inverse_factorial[m + 1];
    }
    power.bits = (power.bits + 1023) << 52;
    Real result = (1.0 + (rest + square * (even + odd * rest))) * power.real;
    return IF_LESS(x, ALL(-EXP_RANGE), ALL(0.0), result);
}

/* Divided differences of exp's Taylor polynomial at nodes z, by repeated synthetic division.
 * Each accumulator is Horner's rule applied to the stream that the one before it produces. */
INLINE void NAMED(series)(int k, int order, const Real *z, int terms,
                          Real *value, Real *first, Real *second)
{
    Real chain[k];
    for (int i = 0; i < k; i++) {
        chain[i] = first[i] = ALL(0.0);
        for (int j = 0; j <= i; j++) second[PAIR(i, j)] = ALL(0.0);
    }
#define DIVIDE(degree, depth)                                                           \
    do {                                                                                \
        *value = ALL(inverse_factorial[degree]);                                        \
        for (int i = 0; i < k; i++) *value = chain[i] = chain[i] * z[i] + *value; \
        for (int i = 0; i < k; i++) {                                            \
            if ((depth) >= 1) first[i] = first[i] * z[i] + *value;                      \
            if ((depth) >= 2) {                                                         \
                for (int j = 0; j <= i; j++)                                     \
                    second[PAIR(i, j)] = second[PAIR(i, j)] * z[j] + first[i];          \
            }                                                                           \
        }                                                                               \
    } while (0)
    if (order == 2 && (k == 4 || k == 5) && LANES < 8) {
        /* The accumulators outnumber 16 registers, so the second differences go afterwards:
         * those among the first four corners, and then those of the fifth. */
        Real stream[MAX_TERMS + 1][k];
        for (int t = 0; t <= terms; t++) {
            DIVIDE(terms + k + 1 - t, 1);
            for (int i = 0; i < k; i++) stream[t][i] = first[i];
        }
        for (int t = 0; t <= terms; t++)
            for (int i = 0; i < 4; i++)
                for (int j = 0; j <= i; j++)
                    second[PAIR(i, j)] = second[PAIR(i, j)] * z[j] + stream[t][i];
        for (int t = 0; t <= terms && k == 5; t++)
            for (int j = 0; j < k; j++)
                second[PAIR(4, j)] = second[PAIR(4, j)] * z[j] + stream[t][4];
    } else {
        for (int degree = terms + k + 1; degree > k; degree--) DIVIDE(degree, order);
    }
    DIVIDE(k, order > 1 ? 1 : order);
    DIVIDE(k - 1, 0);
#undef DIVIDE
}

/* The same at any nodes z <= 0: halve them into [-1, 0], sum the series there, and double back by
 * Leibniz's rule for exp(2x) = exp(x) exp(x), whose terms are all positive. Single exponentials
 * are recomputed at each doubling, so the error grows with the number of doublings, not its power.
 *
 * inner[b][a] = exp[z_a..z_b], left[i][b] = exp[z_i, z_0..z_b], right[j][a] = exp[z_a.., z_j]. */
INLINE void NAMED(squaring)(int k, int order, Real *z, Real *value, Real *first, Real *second)
{
    Real inner[PAIR(k, 0)], left[k][k], right[k][k], single[k], depth = ALL(0.5);
    double halves[k + 2];
    int doublings;
    halves[0] = 1;
    for (int n = 1; n < k + 2; n++) halves[n] = halves[n - 1] / 2;
    for (int i = 0; i < k; i++) depth = NAMED(larger)(depth, -z[i]);
    frexp(NAMED(largest_lane)(depth), &doublings);
    double shrink = ldexp(1, -doublings);

    for (int i = 0; i < k; i++) {
        single[i] = z[i] * shrink;
        for (int j = 0; j < k; j++) left[i][j] = right[i][j] = ALL(0.0);
        for (int j = 0; j <= i; j++) inner[PAIR(i, j)] = second[PAIR(i, j)] = ALL(0.0);
    }
    /* Longer differences go first in both loops, since they read the old values of shorter ones. */
    for (int degree = SQUARING_TERMS + k + 1; degree >= 0; degree--) {
        for (int i = 0; i < k; i++) {
            if (order >= 2) {
                for (int j = 0; j <= i; j++)
                    second[PAIR(i, j)] = second[PAIR(i, j)] * single[j] + left[i][k - 1];
                for (int a = 0; a < k; a++)
                    right[i][a] = right[i][a] * single[i] + inner[PAIR(k - 1, a)];
            }
            if (order >= 1) {
                for (int b = 0; b < k; b++)
                    left[i][b] = left[i][b] * single[i] + inner[PAIR(b, 0)];
            }
        }
        for (int b = k - 1; b >= 0; b--) {
            for (int a = 0; a < b; a++)
                inner[PAIR(b, a)] = inner[PAIR(b, a)] * single[b] + inner[PAIR(b - 1, a)];
            inner[PAIR(b, b)] = inner[PAIR(b, b)] * single[b] + inverse_factorial[degree];
        }
    }
    for (; doublings > 0; doublings--, shrink *= 2) {
        for (int i = 0; i < k; i++)
            inner[PAIR(i, i)] = single[i] = NAMED(exponential)(z[i] * shrink);
        for (int i = 0; i < (order >= 2 ? k : 0); i++) {
            for (int j = 0; j <= i; j++) {
                Real sum = second[PAIR(i, j)] * (single[i] + single[j]);
                for (int c = 0; c < k; c++) sum += left[i][c] * right[j][c];
                second[PAIR(i, j)] = sum * halves[k + 1];
            }
        }
        for (int i = 0; i < (order >= 1 ? k : 0); i++) {
            for (int b = k - 1; b >= 0; b--) {
                Real sum = left[i][b] * single[i];
                for (int c = 0; c <= b; c++) sum += left[i][c] * inner[PAIR(b, c)];
                left[i][b] = sum * halves[b + 1];
            }
            for (int a = 0; a < (order >= 2 ? k : 0); a++) {
                Real sum = right[i][a] * single[i];
                for (int c = a; c < k; c++) sum += inner[PAIR(c, a)] * right[i][c];
                right[i][a] = sum * halves[k - a];
            }
        }
        for (int b = k - 1; b > 0; b--) {
            for (int a = 0; a < b; a++) {
                Real sum = inner[PAIR(b, a)] * (single[a] + single[b]);
                for (int c = a + 1; c < b; c++) sum += inner[PAIR(c, a)] * inner[PAIR(b, c)];
                inner[PAIR(b, a)] = sum * halves[b - a];
            }
        }
    }
    *value = inner[PAIR(k - 1, 0)];
    for (int i = 0; i < k; i++) first[i] = left[i][k - 1];
}

/* The heights of the simplices `chosen`, and the highest of each. */
INLINE Real NAMED(gather)(const integral_job *job, int k, const ptrdiff_t *chosen, Real *z)
{
    Real top = ALL(0.0);
    for (int i = 0; i < k; i++) {
        Real height = ALL(0.0);
        UNROLL for (int lane = 0; lane < LANES; lane++)
            LANE(height, lane) = job->heights[job->simplices[chosen[lane] * k + i]];
        z[i] = height;
        top = i == 0 ? height : NAMED(larger)(top, height);
    }
    return top;
}

/* Multiply by size * half^2, add the simplices `chosen[:used]` to the outputs, and return their
 * masses. An exponential comes in two halves so that only a result out of range overflows. */
INLINE Real NAMED(scatter)(const integral_job *job, int k, int order, const ptrdiff_t *chosen,
                           int used, Real size, Real half, Real value, Real *first, Real *second)
{
    size = NAMED(smaller)(size * half, ALL(DBL_MAX));
    value = value * size * half;
    for (int i = 0; i < (order >= 1 ? k : 0); i++) {
        first[i] = first[i] * size * half;
        for (int j = 0; j <= (order >= 2 ? i : -1); j++)
            second[PAIR(i, j)] = second[PAIR(i, j)] * size * (i == j ? half + half : half);
    }
    if (job->masses)
        for (int lane = 0; lane < used; lane++) job->masses[chosen[lane]] = LANE(value, lane);
    for (int lane = 0; lane < (order >= 1 ? used : 0); lane++) {
        const int32_t *corners = job->simplices + chosen[lane] * k;
        for (int i = 0; i < k; i++) {
            if (order == 1 || job->gradient) job->gradient[corners[i]] += LANE(first[i], lane);
            if (order < 2) continue;
            const int32_t *slots = job->slots + chosen[lane] * PAIR(k - 1, 0) + PAIR(i - 1, 0);
            job->hessian[corners[i]] += LANE(second[PAIR(i, i)], lane);
            for (int j = 0; j < i; j++) job->hessian[slots[j]] += LANE(second[PAIR(i, j)], lane);
        }
    }
    return value;
}

/* Integrate the 1 to LANES simplices `queue[:used]`, whatever their heights. */
INLINE void NAMED(by_squaring)(const integral_job *job, int k, int order, const ptrdiff_t *queue,
                               int used, Real *sum)
{
    Real z[k], value, first[k], second[PAIR(k, 0)], size = ALL(0.0);
    ptrdiff_t chosen[LANES];
    for (int lane = 0; lane < LANES; lane++) {
        chosen[lane] = queue[lane < used ? lane : 0];
        LANE(size, lane) = lane < used ? job->determinants[chosen[lane]] : 0;
    }
    Real top = NAMED(gather)(job, k, chosen, z);
    top = NAMED(larger)(NAMED(smaller)(top, ALL(DBL_MAX)), ALL(-DBL_MAX));
    for (int i = 0; i < k; i++) z[i] = NAMED(larger)(z[i] - top, ALL(-DBL_MAX / 4));
    NAMED(squaring)(k, order, z, &value, first, second);
    value = IF_LESS(ALL(2 * EXP_RANGE), top, ALL(1.0), value); /* overflow beats underflow */
    Real half = NAMED(exponential)(top * 0.5);
    *sum += NAMED(scatter)(job, k, order, chosen, used, size, half, value, first, second);
}

/* Out of line, since it is long and seldom needed. */
static __attribute__((noinline)) TARGET void
NAMED(steep)(const integral_job *job, int order, const ptrdiff_t *queue, int used, Real *sum)
{
    int k = job->corners;
    if (k < 1) __builtin_unreachable();
    if (IS_COMMON && k == 2) NAMED(by_squaring)(job, 2, order, queue, used, sum);
    else if (IS_COMMON && k == 3) NAMED(by_squaring)(job, 3, order, queue, used, sum);
    else NAMED(by_squaring)(job, k, order, queue, used, sum);
}

/* Integrate up to GROUP full vectors of simplices from `start`, and return their masses. Those that
 * the series cannot reach give nothing, and are appended to `queue`.
 *
 * All are gathered before any is summed, so that each series' length is known well in advance. */
INLINE Real NAMED(by_series)(const integral_job *job, int k, int order, ptrdiff_t start,
                             int vectors, ptrdiff_t *queue, int *queued)
{
    Real z[GROUP][k], half[GROUP], sum = ALL(0.0);
    ptrdiff_t chosen[LANES];
    int terms[GROUP];
    for (int v = 0; v < vectors; v++) {
        UNROLL for (int lane = 0; lane < LANES; lane++) chosen[lane] = start + v * LANES + lane;
        Real top = NAMED(gather)(job, k, chosen, z[v]), bottom = z[v][0];
        for (int i = 1; i < k; i++) bottom = NAMED(smaller)(bottom, z[v][i]);
        /* Lanes that are idle, because they underflow or are steep, integrate zero. */
        Real spread = IF_LESS(top, ALL(-2 * EXP_RANGE), ALL(0.0), top - bottom);
        double widest = NAMED(largest_lane)(spread);
        if (widest > SERIES_SPREAD) {
            for (int lane = 0; lane < LANES; lane++) {
                queue[*queued] = chosen[lane];
                *queued += LANE(spread, lane) > SERIES_SPREAD;
            }
            top = IF_LESS(ALL(SERIES_SPREAD), spread, ALL(-DBL_MAX), top);
            spread = IF_LESS(ALL(SERIES_SPREAD), spread, ALL(0.0), spread);
            widest = NAMED(largest_lane)(spread);
        }
        Real centre = top - NAMED(larger)(spread * 0.5, spread - SERIES_DIP);
        for (int i = 0; i < k; i++)
            z[v][i] = IF_LESS(top, ALL(-2 * EXP_RANGE), ALL(0.0), z[v][i] - centre);
        half[v] = centre * 0.5;
        terms[v] = series_terms[(int)(widest * SPREAD_STEPS)];
    }
    for (int v = 0; v < vectors; v++) half[v] = NAMED(exponential)(half[v]);
    for (int v = 0; v < vectors; v++) {
        Real value, first[k], second[PAIR(k, 0)], size;
        UNROLL for (int lane = 0; lane < LANES; lane++) chosen[lane] = start + v * LANES + lane;
        memcpy(&size, job->determinants + chosen[0], sizeof size);
        NAMED(series)(k, order, z[v], terms[v], &value, first, second);
        sum += NAMED(scatter)(job, k, order, chosen, LANES, size, half[v], value, first, second);
    }
    return sum;
}

INLINE double NAMED(sweep)(const integral_job *shared, int k, int order)
{
    const integral_job job = *shared; /* a copy, which no store to an output can change */
    ptrdiff_t queue[(GROUP + 2) * LANES], start = 0;
    int queued = 0;
    Real total = ALL(0.0), partial = ALL(0.0);
    if (k < 1) __builtin_unreachable();
    while (job.count - start >= LANES) {
        ptrdiff_t left = (job.count - start) / LANES;
        int vectors = left < GROUP ? (int)left : GROUP;
        partial += NAMED(by_series)(&job, k, order, start, vectors, queue, &queued);
        start += vectors * LANES;
        for (; queued >= LANES; queued -= LANES)
            NAMED(steep)(shared, order, queue + queued - LANES, LANES, &partial);
        if (start % PARTIAL_SUM == 0) {
            total += partial;
            partial = ALL(0.0);
        }
    }
    while (start < job.count) queue[queued++] = start++;
    for (int done = 0; done < queued; done += LANES) {
        int used = queued - done < LANES ? queued - done : LANES;
        NAMED(steep)(shared, order, queue + done, used, &partial);
    }
    double sum = 0;
    total += partial;
    for (int lane = 0; lane < LANES; lane++) sum += LANE(total, lane);
    return sum;
}

static TARGET double NAMED(run)(const integral_job *job)
{
    int order = job->hessian ? 2 : job->gradient ? 1 : 0;
#define BY_ORDER(k)                                                     \
    (order == 2 ? NAMED(sweep)(job, k, 2)                               \
                : order == 1 ? NAMED(sweep)(job, k, 1) : NAMED(sweep)(job, k, 0))
    switch (job->corners) {
#if IS_COMMON
    case 2: return BY_ORDER(2);
    case 3: return BY_ORDER(3);
    case 4: return BY_ORDER(4);
    case 5: return BY_ORDER(5);
#endif
#if LANES == 8
    case 6: return BY_ORDER(6);
    case 7: return BY_ORDER(7);
#endif
    default: return NAMED(sweep)(job, job->corners, order);
    }
#undef BY_ORDER
}

#undef INLINE
#undef IS_COMMON
#undef Real
#undef Bits
#undef ALL
#undef PAIR
#undef LANE
#undef IF_LESS
#undef LANES
#undef NAMED
#undef TARGET

END_FUSED
