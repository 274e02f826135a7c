/* Where a multiplication may be fused with an addition: only between BEGIN_FUSED and END_FUSED.
 *
 * A fused pair rounds once and not twice. Compilers fuse wherever the processor can, which is
 * always on ARM, and then a*b - b*a is no longer 0 and a flat simplex has a volume. So the build
 * turns fusing off, and geometry gets the same bits on every platform. The vector kernels test no
 * result for 0, and are faster with it, so they turn it on again.
 */
#ifndef MTP2CORE_FUSED_H
#define MTP2CORE_FUSED_H

#if defined(__clang__)
#define BEGIN_FUSED _Pragma("clang fp contract(fast)")
#define END_FUSED _Pragma("clang fp contract(off)")
#else
#define BEGIN_FUSED _Pragma("GCC push_options") _Pragma("GCC optimize(\"fp-contract=fast\")")
#define END_FUSED _Pragma("GCC pop_options")
#endif

#endif
