/* Vector types of the target's native width. SIGACY_BYTES comes from setup.py; without it every type is a
 * plain scalar and any C compiler will do. No result depends on the width. */
#ifndef SIGACY_VECTORS_H
#define SIGACY_VECTORS_H

#include <stdint.h>
#include <string.h>

#if defined(__BYTE_ORDER__) && __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "sigacy's random streams are defined for little-endian machines"
#endif

#ifdef SIGACY_BYTES
typedef uint64_t bits __attribute__((vector_size(SIGACY_BYTES)));
typedef double reals __attribute__((vector_size(SIGACY_BYTES)));
typedef double pair __attribute__((vector_size(16)));
#define prefetch(address) __builtin_prefetch(address)
#else
typedef uint64_t bits;
typedef double reals;
typedef double pair;
#define prefetch(address) ((void)0)
#endif

enum {
    WORDS = sizeof(bits) / 8,
    REALS = sizeof(reals) / 8,
    PAIR = sizeof(pair) / 8,
    PARTS = 8 / WORDS /* vectors in 512 bits */
};

static inline bits all_bits(uint64_t x) { bits zero = {0}; return zero + x; }
static inline reals all_reals(double x) { reals zero = {0}; return x - zero; }

#if SIGACY_BYTES == 64
#include <immintrin.h>
static inline int any_bit(bits x) { return _mm512_test_epi64_mask((__m512i)x, (__m512i)x) != 0; }
static inline reals repeat_pair(pair x) { return _mm512_broadcast_f64x2(x); }
#elif SIGACY_BYTES == 32
#include <immintrin.h>
static inline int any_bit(bits x) { return !_mm256_testz_si256((__m256i)x, (__m256i)x); }
static inline reals repeat_pair(pair x) { return _mm256_set_m128d(x, x); }
#elif SIGACY_BYTES == 16
static inline int any_bit(bits x) { return (x[0] | x[1]) != 0; }
static inline reals repeat_pair(pair x) { return x; }
#else
static inline int any_bit(bits x) { return x != 0; }
static inline reals repeat_pair(pair x) { return x; }
#endif

#endif
