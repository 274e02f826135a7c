/* Read a table of float64 or float32, with any strides, in blocks of float64 columns.
 *
 * Every pass over a sample reads it this way. So none copies the table, whatever its layout, and
 * each works on columns of one fixed length, which the compiler turns into vector instructions.
 */
#ifndef MTP2CORE_ROWS_H
#define MTP2CORE_ROWS_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include "widened.h"

#define BLOCK 256 /* rows; a few dozen columns of this length fit in the first-level cache */

/* Before a loop whose arrays do not overlap. */
#if defined(__clang__)
#define INDEPENDENT _Pragma("clang loop vectorize(assume_safety)")
#else
#define INDEPENDENT _Pragma("GCC ivdep")
#endif

typedef struct {
    const char *data;
    ptrdiff_t n, d;
    ptrdiff_t row_stride, column_stride; /* bytes */
    int is_single;                       /* float32, and not float64 */
    const double *all_weights;           /* (n,), or NULL for ones */

    /* The current block. A short one is padded with copies of its first row, of weight 0. */
    ptrdiff_t start, count;
    double *columns; /* (d, BLOCK) */
    double *weights; /* (BLOCK,) */
} row_reader;

#define TRANSPOSE(type, d)                                                      \
    INDEPENDENT for (ptrdiff_t row = 0; row < count; row++)                     \
        for (int axis = 0; axis < (d); axis++)                                  \
            columns[axis * BLOCK + row] = ((const type *)first)[row * (d) + axis];

#define COPY_COLUMNS(type)                                                      \
    switch (is_c_order ? reader->d : 0) {                                       \
    case 2: TRANSPOSE(type, 2) break;                                           \
    case 3: TRANSPOSE(type, 3) break;                                           \
    case 4: TRANSPOSE(type, 4) break;                                           \
    default:                                                                    \
        for (ptrdiff_t axis = 0; axis < reader->d; axis++) {                    \
            if (stride == sizeof(type))                                         \
                TRANSPOSE(type, 1)                                              \
            else                                                                \
                for (ptrdiff_t row = 0; row < count; row++)                     \
                    columns[row] = *(const type *)(first + row * stride);       \
            first += reader->column_stride;                                     \
            columns += BLOCK;                                                   \
        }                                                                       \
    }

WIDENED(copy_block)

static void copy_block(void *job)
{
    const row_reader *reader = job;
    const ptrdiff_t count = reader->count, stride = reader->row_stride;
    const ptrdiff_t size = reader->is_single ? sizeof(float) : sizeof(double);
    const int is_c_order =
        stride == size * reader->d && (reader->column_stride == size || reader->d == 1);
    const char *first = reader->data + reader->start * stride;
    double *columns = reader->columns;
    if (reader->is_single)
        COPY_COLUMNS(float)
    else
        COPY_COLUMNS(double)

    /* Have the next block fetched while this one is worked on. */
    if (is_c_order && reader->start + 2 * BLOCK <= reader->n)
        for (ptrdiff_t byte = BLOCK * stride; byte < 2 * BLOCK * stride; byte += 64)
            __builtin_prefetch(reader->data + reader->start * stride + byte, 0, 2);
}

/* Move on to the next block, or to the first. Returns 0 after the last. */
__attribute__((noinline)) static int next_block(row_reader *reader)
{
    reader->start += reader->count;
    ptrdiff_t left = reader->n - reader->start;
    reader->count = left < BLOCK ? left : BLOCK;
    if (!left)
        return 0;
    widest_copy_block(reader);
    if (reader->all_weights)
        memcpy(reader->weights, reader->all_weights + reader->start, reader->count * sizeof(double));
    for (ptrdiff_t row = reader->count; row < BLOCK; row++) {
        reader->weights[row] = 0;
        for (ptrdiff_t axis = 0; axis < reader->d; axis++)
            reader->columns[axis * BLOCK + row] = reader->columns[axis * BLOCK];
    }
    return 1;
}

/* The step of a two-sided logarithmic scale on which `value` lies. It never falls as `value` rises.
 *
 * It is about sign(value) * 2^bits * log2(1 + |value|), read from the bits of a float32, and stops
 * growing where 1 + |value| reaches `top`. Values from 0 up start at step 0, and the others at -1.
 */
static inline int32_t log_step(double value, int bits, float top)
{
    float rounded = (float)value, size = __builtin_fabsf(rounded) + 1;
    int32_t pattern;
    size = size < top ? size : top;
    memcpy(&pattern, &size, sizeof pattern);
    return ((pattern - 0x3F800000) >> (23 - bits)) ^ -(rounded < 0);
}

#endif
