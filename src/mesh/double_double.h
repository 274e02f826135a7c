/* Numbers of about 32 digits, each the unevaluated sum of two doubles (Dekker, 1971).
 *
 * They stand in for `long double`, which is no wider than a double on Apple silicon. Nothing here
 * calls fma, which MinGW's library rounds wrongly. Products must not be fused: see fused.h.
 */
#ifndef MTP2CORE_DOUBLE_DOUBLE_H
#define MTP2CORE_DOUBLE_DOUBLE_H

#include <stdint.h>

typedef struct {
    double high; /* the number, rounded */
    double low;  /* what that rounding lost */
} double_double;

/* a - b exactly, by Knuth's two-sum. */
static inline double_double exact_difference(double a, double b)
{
    double rounded = a - b, b_part = a - rounded;
    return (double_double){rounded, (a - (rounded + b_part)) + (b_part - b)};
}

/* x rounded to 26 bits. The rest fits in 26 bits too, so products of such halves are exact. */
static inline double upper_half(double x)
{
    union { double real; uint64_t bits; } half = {x};
    half.bits = (half.bits + ((uint64_t)1 << 26)) >> 27 << 27;
    return half.real;
}

/* a b exactly, unless it overflows or its low part underflows. */
static inline double_double exact_product(double a, double b)
{
    double a_high = upper_half(a), a_low = a - a_high, b_high = upper_half(b), b_low = b - b_high;
    double rounded = a * b;
    double lost = ((a_high * b_high - rounded) + a_high * b_low + a_low * b_high) + a_low * b_low;
    return (double_double){rounded, lost};
}

/* a - b, to about 2^-104 of the larger. */
static inline double_double fine_difference(double_double a, double_double b)
{
    double_double highs = exact_difference(a.high, b.high);
    return exact_difference(highs.high, (b.low - a.low) - highs.low);
}

static inline double_double fine_product(double_double a, double_double b)
{
    double_double highs = exact_product(a.high, b.high);
    return exact_difference(highs.high, -(highs.low + (a.high * b.low + a.low * b.high)));
}

/* a / b, by two steps of long division. */
static inline double_double fine_quotient(double_double a, double_double b)
{
    double first = a.high / b.high;
    double_double rest = fine_difference(a, fine_product(b, (double_double){first, 0}));
    return exact_difference(first, -rest.high / b.high);
}

#endif
