/* The integral of exp(piecewise linear) and its derivatives, several simplices at a time.
 *
 * On a simplex with k heights y, the integral is |det| exp[y], its gradient |det| exp[y, y_i] and
 * its Hessian |det| (1 + delta_ij) exp[y, y_i, y_j], where exp[...] is a divided difference. No
 * divided difference is ever formed by subtraction, so each keeps its sign and relative accuracy.
 *
 * integral_lanes.h holds the arithmetic. It is compiled once for each instruction set.
 */
#ifndef MTP2CORE_INTEGRAL_H
#define MTP2CORE_INTEGRAL_H

#include <float.h>
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include "double_double.h"

/* Working arrays live on the stack, and grow as lanes * corners^2. These keep them near 100 kB. */
#define MAX_CORNERS 65
#define MAX_VECTOR_CORNERS 16

#define SERIES_SPREAD 16.0  /* nats; past this, squaring costs less than a longer series */
#define SERIES_DIP 1.5      /* nats below the series' centre; cancellation is at most exp(2 * 1.5) */
#define SPREAD_STEPS 16     /* entries of series_terms to a nat */
#define MAX_TERMS 64        /* more than the series has at that spread */
#define SQUARING_TERMS 18   /* of the series on [-1, 0]: e / 19! is below half an ulp */
#define EXP_RANGE 708.0     /* exp of anything within this is a normal number */
#define GROUP 16            /* vectors of simplices that go through each stage together */
#define PARTIAL_SUM 1024    /* simplices added up before they join the total, to limit rounding */

typedef struct {
    ptrdiff_t count;
    int corners;
    const int32_t *simplices;   /* (count, corners) */
    const double *determinants; /* (count,) */
    const int32_t *slots;       /* (count, edges): where in `hessian` each edge j < i belongs */
    const double *heights;
    double *masses;             /* overwritten, or NULL */
    double *gradient;           /* added to, or NULL */
    double *hessian;            /* added to, or NULL; entry (i, i) is at position i */
} integral_job;

enum { PATH_SCALAR, PATH_PORTABLE, PATH_AVX2, PATH_AVX512 };

static double inverse_factorial[170];
static int series_terms[(int)SERIES_SPREAD * SPREAD_STEPS + 1];

/* series_terms[r] keeps exp's Taylor series within half an ulp on [-dip, radius]. */
static void integral_prepare(void)
{
    double_double inverse = {1, 0};
    for (int m = 0; m < 170; m++) {
        inverse_factorial[m] = inverse.high;
        inverse = fine_quotient(inverse, (double_double){m + 1, 0});
    }
    for (int r = 0; r <= (int)SERIES_SPREAD * SPREAD_STEPS; r++) {
        double spread = (r + 1.0) / SPREAD_STEPS;
        double dip = fmin(spread / 2, SERIES_DIP), radius = spread - dip;
        double above = 2 * exp(-radius) * radius, below = exp(dip) * dip;
        int m = 1;
        while (m < 2 * radius || fmax(above, below) > DBL_EPSILON / 2) {
            m++;
            above *= radius / m;
            below *= dip / m;
        }
        series_terms[r] = m - 1;
    }
}

#define UNROLL _Pragma("GCC unroll 8")

#define LANES 1
#define NAMED(name) name##_scalar
#define TARGET
#include "integral_lanes.h"

#define LANES 2 /* SSE2 and NEON, which every x86-64 and arm64 has */
#define NAMED(name) name##_portable
#define TARGET
#include "integral_lanes.h"

#ifdef __x86_64__
#define LANES 4
#define NAMED(name) name##_avx2
#define TARGET __attribute__((target("avx2,fma")))
#include "integral_lanes.h"

#define LANES 8
#define NAMED(name) name##_avx512
#define TARGET __attribute__((target("avx512f,avx512dq,fma")))
#include "integral_lanes.h"
#endif

static int integral_best_path(void)
{
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
        int wide = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq");
        return wide ? PATH_AVX512 : PATH_AVX2;
    }
#endif
    return PATH_PORTABLE;
}

/* `path` must not be past integral_best_path(). */
static double integral_run(const integral_job *job, int path)
{
    switch (job->corners > MAX_VECTOR_CORNERS ? PATH_SCALAR : path) {
#ifdef __x86_64__
    case PATH_AVX512: return run_avx512(job);
    case PATH_AVX2: return run_avx2(job);
#endif
    case PATH_PORTABLE: return run_portable(job);
    default: return run_scalar(job);
    }
}

#endif
