/* Exact signs for points lifted from the plane, on integer coordinates under 2^60 in size. */
#ifndef MTP2CORE_PREDICATES_H
#define MTP2CORE_PREDICATES_H

#include <stdint.h>

#define LOW_BITS (((int64_t)1 << 62) - 1)

typedef struct { int64_t x, y, z; } site;

static inline __int128 wide_area(const site *a, const site *b, const site *c)
{
    return (__int128)(b->x - a->x) * (c->y - a->y) - (__int128)(b->y - a->y) * (c->x - a->x);
}

/* 1 if a, b, c turn anticlockwise, -1 if clockwise, 0 if they are on a line. */
static inline int turn(const site *a, const site *b, const site *c)
{
    __int128 area = wide_area(a, b, c);
    return (area > 0) - (area < 0);
}

static inline int is_clockwise(const site *a, const site *b, const site *c)
{
    return wide_area(a, b, c) < 0;
}

/* Twice the signed area, to two roundings. A plain cast would be a slow library call. */
static inline double area(const site *a, const site *b, const site *c)
{
    __int128 value = wide_area(a, b, c), size = value < 0 ? -value : value;
    double rounded = (double)(int64_t)(size >> 62) * 0x1p62 + (double)(int64_t)(size & LOW_BITS);
    return value < 0 ? -rounded : rounded;
}

/* Whether p is strictly above the plane of the anticlockwise triangle a, b, c.
 * The determinant has 186 bits, so it is summed in two parts. */
static inline int above(const site *p, const site *a, const site *b, const site *c)
{
    const site *corner[5] = {a, b, c, a, b};
    __int128 high = 0, low = 0;
    for (int i = 0; i < 3; i++) {
        __int128 minor = wide_area(p, corner[i + 1], corner[i + 2]);
        int64_t rise = corner[i]->z - p->z;
        high += (__int128)(int64_t)(minor >> 62) * rise;
        low += (__int128)(int64_t)(minor & LOW_BITS) * rise;
    }
    return high + (low >> 62) < 0;
}

#endif
