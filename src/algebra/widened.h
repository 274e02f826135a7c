/* Compile a Cython function a second time, with all that it calls, for wider vectors.
 *
 * WIDENED(name) declares `void name(void *job)`, which the kernel defines under that C name, and
 * defines `widest_name(job)`, which runs the best copy that this processor can. No multiplication
 * is fused with an addition, so both copies give the same bits.
 */
#ifndef MTP2CORE_WIDENED_H
#define MTP2CORE_WIDENED_H

#if defined(__x86_64__)
#define WIDE __attribute__((target("avx2"), flatten))
#define CAN_WIDEN __builtin_cpu_supports("avx2")
#else
#define WIDE
#define CAN_WIDEN 0
#endif

#define WIDENED(name)                                       \
    static void name(void *job);                            \
    static WIDE void wide_##name(void *job) { name(job); }  \
    static void widest_##name(void *job) { (CAN_WIDEN ? wide_##name : name)(job); }

#endif
