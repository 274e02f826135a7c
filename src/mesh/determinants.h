/* |det| of the edges of simplices, by elimination with row pivoting. Each lane holds one simplex,
 * so that no choice of a pivot is a branch. */
#ifndef MTP2CORE_DETERMINANTS_H
#define MTP2CORE_DETERMINANTS_H

#include <stddef.h>
#include <stdint.h>

#include "widened.h"

#define BATCH 4
typedef double Batch __attribute__((vector_size(8 * BATCH), aligned(8), may_alias));
typedef int64_t BatchMask __attribute__((vector_size(8 * BATCH)));

#define MAGNITUDE(x) ((Batch)((BatchMask)(x) & INT64_MAX))
#define WHERE(mask, a, b) ((Batch)(((mask) & (BatchMask)(a)) | (~(mask) & (BatchMask)(b))))

typedef struct {
    ptrdiff_t count, d;
    const double *points;
    const int32_t *simplices;
    double *work; /* (d + 1) d BATCH */
    double *results;
} determinants_job;

/* The d + 1 corners of the simplices from `first` on. The last of all fills any spare lanes. */
static inline void gather_corners(const determinants_job *job, ptrdiff_t d, ptrdiff_t first,
                                  Batch *rows)
{
    for (ptrdiff_t i = 0; i <= d; i++) {
        const double *corner[BATCH];
        for (int lane = 0; lane < BATCH; lane++) {
            ptrdiff_t simplex = first + lane < job->count ? first + lane : job->count - 1;
            corner[lane] = job->points + d * job->simplices[simplex * (d + 1) + i];
        }
        for (ptrdiff_t axis = 0; axis < d; axis++)
            rows[i * d + axis] =
                (Batch){corner[0][axis], corner[1][axis], corner[2][axis], corner[3][axis]};
    }
}

/* Turn d + 1 corners into the d edges at one of them. Edges from a remote corner are nearly
 * parallel, so they start from an end of the shortest side. */
static inline void corners_to_edges(Batch *rows, ptrdiff_t d)
{
    Batch least = {0}, base = {0};
    for (ptrdiff_t i = 0; i < d; i++) {
        Batch gap = {0};
        for (ptrdiff_t axis = 0; axis < d; axis++)
            gap += MAGNITUDE(rows[i * d + axis] - rows[(i + 1) * d + axis]);
        least = i ? least : gap;
        BatchMask shorter = (BatchMask)(gap < least);
        least = WHERE(shorter, gap, least);
        base = WHERE(shorter, (double)i - (Batch){0}, base);
    }
    for (ptrdiff_t axis = 0; axis < d; axis++) {
        Batch *column = rows + axis, origin = column[0];
        for (ptrdiff_t i = 1; i < d; i++)
            origin = WHERE((BatchMask)(base == (double)i), column[i * d], origin);
        for (ptrdiff_t i = 0; i < d; i++) {
            BatchMask before = (BatchMask)(base > (double)i);
            column[i * d] = WHERE(before, column[i * d], column[(i + 1) * d]) - origin;
        }
    }
}

static inline void multiply_pivots(Batch *rows, ptrdiff_t d, Batch *product)
{
    const Batch one = 1 - (Batch){0};
    *product = one;
    for (ptrdiff_t axis = 0; axis < d; axis++) {
        Batch *top = rows + axis * d;
        for (Batch *row = top + d; row < rows + d * d; row += d) {
            BatchMask larger = (BatchMask)(MAGNITUDE(row[axis]) > MAGNITUDE(top[axis]));
            for (ptrdiff_t j = axis; j < d; j++) {
                Batch upper = top[j], lower = row[j];
                top[j] = WHERE(larger, lower, upper);
                row[j] = WHERE(larger, upper, lower);
            }
        }
        BatchMask flat = (BatchMask)(top[axis] == 0);
        Batch pivot = WHERE(flat, one, top[axis]);
        *product = WHERE(flat, top[axis], *product * pivot);
        for (Batch *row = top + d; row < rows + d * d; row += d) {
            Batch ratio = row[axis] / pivot;
            for (ptrdiff_t j = axis + 1; j < d; j++) row[j] -= ratio * top[j];
        }
    }
}

static inline void each_determinant(const determinants_job job, ptrdiff_t d, Batch *rows)
{
    Batch product;
    for (ptrdiff_t first = 0; first < job.count; first += BATCH) {
        gather_corners(&job, d, first, rows);
        corners_to_edges(rows, d);
        multiply_pivots(rows, d, &product);
        product = MAGNITUDE(product);
        for (int lane = 0; lane < BATCH && first + lane < job.count; lane++)
            job.results[first + lane] = product[lane];
    }
}

WIDENED(find_determinants)

static void find_determinants(void *shared)
{
    const determinants_job *job = shared;
    Batch rows[5 * 4]; /* with a constant d, they stay in registers */
    if (job->d == 3) each_determinant(*job, 3, rows);
    else if (job->d == 4) each_determinant(*job, 4, rows);
    else each_determinant(*job, job->d, (Batch *)job->work);
}

#undef MAGNITUDE
#undef WHERE

#endif
