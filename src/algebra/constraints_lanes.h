/* The passes of constraints.h for one vector width. Define LANES, NAMED and TARGET first. */
#include "fused.h"

BEGIN_FUSED

#define INLINE static inline __attribute__((always_inline)) TARGET
#define EACH_LANE _Pragma("GCC unroll 4") for (int lane = 0; lane < LANES; lane++)
#define EACH_SLICE for (ptrdiff_t slice = p.first; slice < p.last; slice++)
#define EACH_ENTRY(a) for (ptrdiff_t a = p.entry_start[slice]; a < p.entry_start[slice + 1]; a++)
#define AT(array, i) (((Real *)(array))[i])
#define ALL(x) ((x) - (Real){0})
#define Real NAMED(Real)
#define Bits NAMED(Bits)
typedef double Real __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
typedef int64_t Bits __attribute__((vector_size(8 * LANES)));

/* Both return `a` when either argument is NaN. */
INLINE Real NAMED(larger)(Real a, Real b)
{
    return (Real)(((a < b) & (Bits)b) | (~(a < b) & (Bits)a));
}

INLINE Real NAMED(smaller)(Real a, Real b)
{
    return (Real)(((b < a) & (Bits)b) | (~(b < a) & (Bits)a));
}

INLINE Real NAMED(magnitude)(Real a) { return (Real)((Bits)a & INT64_MAX); }

INLINE double NAMED(total)(Real a)
{
    double sum = 0;
    EACH_LANE sum += a[lane];
    return sum;
}

INLINE double NAMED(largest)(Real a)
{
    double most = a[0];
    EACH_LANE most = a[lane] > most ? a[lane] : most;
    return most;
}

INLINE Real NAMED(gather)(const double *x, const int32_t *places, ptrdiff_t i)
{
    Real found = {0};
    EACH_LANE found[lane] = x[places[i * LANES + lane]];
    return found;
}

INLINE void NAMED(scatter)(double *x, const int32_t *places, ptrdiff_t i, Real terms)
{
    EACH_LANE x[places[i * LANES + lane]] += terms[lane];
}

/* The residual s - A x, and the forces A' lambda. Sums s lambda, and |residual| lambda. */
static TARGET void *NAMED(measure)(void *job)
{
    constraint_pass *shared = job, p = *shared;
    Real products = {0}, violation = {0};
    EACH_SLICE {
        Real residual = AT(p.slack, slice), multiplier = AT(p.multipliers, slice);
        products += residual * multiplier;
        EACH_ENTRY(a) {
            Real coefficient = AT(p.coefficients, a);
            residual -= coefficient * NAMED(gather)(p.x, p.poles, a);
            NAMED(scatter)(p.forces, p.poles, a, coefficient * multiplier);
        }
        AT(p.residual, slice) = residual;
        violation += NAMED(magnitude)(residual) * multiplier;
    }
    shared->sums[0] = NAMED(total)(products);
    shared->sums[1] = NAMED(total)(violation);
    return NULL;
}

/* The matrix A' D A, with delta from the softness x, and the forces that aim at `goal`. */
static TARGET void *NAMED(assemble)(void *job)
{
    const constraint_pass p = *(constraint_pass *)job;
    EACH_SLICE {
        Real proximal = {0};
        EACH_ENTRY(a)
            proximal += NAMED(magnitude)(AT(p.coefficients, a)) * NAMED(gather)(p.x, p.poles, a);
        proximal = NAMED(smaller)(NAMED(larger)(proximal, ALL(LEAST_PROXIMAL)), ALL(MOST_PROXIMAL));
        AT(p.proximal, slice) = NAMED(larger)(p.give * proximal, ALL(STIFFEST));
        Real slack = AT(p.slack, slice), multiplier = AT(p.multipliers, slice);
        Real inverse = 1 / (slack + AT(p.proximal, slice) * multiplier);
        AT(p.inverse, slice) = inverse;
        Real aim = p.goal * AT(p.centring, slice);
        AT(p.push, slice) = inverse * (aim + multiplier * (AT(p.residual, slice) - slack));
    }
    /* In a loop of their own, the scatters do not wait for the division. */
    EACH_SLICE {
        Real stiffness = AT(p.multipliers, slice) * AT(p.inverse, slice);
        Real push = AT(p.push, slice);
        ptrdiff_t pair = p.slot_start[slice];
        EACH_ENTRY(a) {
            Real coefficient = AT(p.coefficients, a), scaled = stiffness * coefficient;
            NAMED(scatter)(p.forces, p.poles, a, push * coefficient);
            NAMED(scatter)(p.matrix, p.poles, a, scaled * coefficient);
            for (ptrdiff_t b = p.entry_start[slice]; b < a; b++)
                NAMED(scatter)(p.matrix, p.slots, pair++, scaled * AT(p.coefficients, b));
        }
    }
    return NULL;
}

/* Complete the step from the change x of the heights. Gives the fastest relative falls of s and of
 * lambda, and the sums of ds lambda, s dlambda and ds dlambda. */
static TARGET void *NAMED(follow)(void *job)
{
    constraint_pass *shared = job, p = *shared;
    Real primal = {0}, dual = {0}, sums[3] = {{0}};
    EACH_SLICE {
        Real change = {0}, slack = AT(p.slack, slice), multiplier = AT(p.multipliers, slice);
        EACH_ENTRY(a) change += AT(p.coefficients, a) * NAMED(gather)(p.x, p.poles, a);
        Real d_multiplier = AT(p.push, slice) - multiplier * AT(p.inverse, slice) * change;
        Real d_slack = change + AT(p.proximal, slice) * d_multiplier - AT(p.residual, slice);
        AT(p.d_multipliers, slice) = d_multiplier;
        AT(p.d_slack, slice) = d_slack;
        primal = NAMED(larger)(primal, -d_slack / slack);
        dual = NAMED(larger)(dual, -d_multiplier / multiplier);
        sums[0] += d_slack * multiplier;
        sums[1] += slack * d_multiplier;
        sums[2] += d_slack * d_multiplier;
    }
    shared->most[0] = NAMED(largest)(primal);
    shared->most[1] = NAMED(largest)(dual);
    for (int i = 0; i < 3; i++) shared->sums[i] = NAMED(total)(sums[i]);
    return NULL;
}

/* The forces that also make up what the products would miss of `goal` after the last step found.
 * That miss is clipped, since a step overshoots wildly on a few constraints. */
static TARGET void *NAMED(correct)(void *job)
{
    const constraint_pass p = *(constraint_pass *)job;
    EACH_SLICE {
        Real slack = AT(p.slack, slice), multiplier = AT(p.multipliers, slice);
        Real product = slack * multiplier, goal = p.goal * AT(p.centring, slice);
        Real reached = (slack + AT(p.d_slack, slice)) * (multiplier + AT(p.d_multipliers, slice));
        Real aim = NAMED(smaller)(NAMED(larger)(goal - reached, -product), MOST_MISS * product);
        Real push = AT(p.push, slice) + AT(p.inverse, slice) * aim;
        AT(p.push, slice) = push;
        EACH_ENTRY(a) NAMED(scatter)(p.forces, p.poles, a, AT(p.coefficients, a) * push);
    }
    return NULL;
}

INLINE Real NAMED(positive)(Real old, Real moved)
{
    return NAMED(larger)(NAMED(larger)(moved, LEAST_KEPT * old), -REBOUND * moved);
}

/* Raise `moved`, to at most its old value, so that its product with `partner` reaches `least`. */
INLINE Real NAMED(centred)(Real old, Real moved, Real partner, Real least)
{
    return NAMED(larger)(moved, NAMED(smaller)(least / partner, old));
}

/* Take steps of `primal` and `dual`, and put back inside whatever they carry to the boundary. */
static TARGET void *NAMED(move)(void *job)
{
    const constraint_pass p = *(constraint_pass *)job;
    EACH_SLICE {
        Real s = AT(p.slack, slice), lambda = AT(p.multipliers, slice);
        Real new_s = NAMED(positive)(s, s + p.primal * AT(p.d_slack, slice));
        Real new_lambda = NAMED(positive)(lambda, lambda + p.dual * AT(p.d_multipliers, slice));
        Real least = LEAST_PRODUCT * p.goal * AT(p.centring, slice);
        AT(p.slack, slice) = NAMED(centred)(s, new_s, NAMED(larger)(new_lambda, lambda), least);
        AT(p.multipliers, slice) =
            NAMED(centred)(lambda, new_lambda, NAMED(larger)(new_s, s), least);
    }
    return NULL;
}

static const constraint_routines NAMED(passes) = {
    LANES, NAMED(measure), NAMED(assemble), NAMED(follow), NAMED(correct), NAMED(move)};

#undef Bits
#undef Real
#undef ALL
#undef AT
#undef EACH_ENTRY
#undef EACH_SLICE
#undef EACH_LANE
#undef INLINE
#undef TARGET
#undef NAMED
#undef LANES

END_FUSED
