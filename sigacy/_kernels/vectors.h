/* Vector types of the target's native width. SIGACY_BYTES comes from setup.py; without it every type is a
 * plain scalar and any C compiler will do. No result depends on the width.
 *
 *   bits     WORDS lanes of 64 bits: random numbers, or one bit for each of many paths
 *   reals    REALS lanes of float64
 *   wholes   WHOLES lanes of int32
 *   pair     PAIR lanes of float64: two, or one in the plain build
 *
 * C's operators act on each lane. The functions below are what the operators cannot say:
 *
 *   all_bits, all_reals, all_wholes   a vector with the same value in every lane
 *   repeat_pair                       reals filled with copies of a pair
 *   any_bit                           whether any bit is set
 *   is_below(x, y)                    -1, all bits set, in the lanes where x < y, and 0 in the others
 *   whole_in_lane                     one lane's value
 *   lowest_set_bit                    the place, from 0, of the lowest 1 in a number that is not 0
 *   computed_now(x)                   x, which the compiler may not put off or regroup with later operations
 *   prefetch                          a hint that an address will soon be read
 */
#ifndef SIGACY_VECTORS_H
#define SIGACY_VECTORS_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>

#if defined(__BYTE_ORDER__) && __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "sigacy's random streams are defined for little-endian machines"
#endif

#ifdef SIGACY_BYTES
typedef uint64_t bits __attribute__((vector_size(SIGACY_BYTES)));
typedef double reals __attribute__((vector_size(SIGACY_BYTES)));
typedef int32_t wholes __attribute__((vector_size(SIGACY_BYTES)));
typedef double pair __attribute__((vector_size(2 * sizeof(double))));
#else
typedef uint64_t bits;
typedef double reals;
typedef int32_t wholes;
typedef double pair;
#endif

enum {
    WORDS = sizeof(bits) / sizeof(uint64_t),
    REALS = sizeof(reals) / sizeof(double),
    WHOLES = sizeof(wholes) / sizeof(int32_t),
    PAIR = sizeof(pair) / sizeof(double),
    DRAW_WORDS = 8,            /* a draw from a random stream is 512 bits on every build */
    PARTS = DRAW_WORDS / WORDS /* vectors in a draw */
};

static inline bits all_bits(uint64_t x) { bits zero = {0}; return zero + x; }
static inline reals all_reals(double x) { reals zero = {0}; return x - zero; } /* adding would lose the sign of -0 */
static inline wholes all_wholes(int32_t x) { wholes zero = {0}; return zero + x; }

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

/* Left to regroup a long chain of ANDs and ORs, GCC holds all its operands at once and runs out of registers. */
#if defined(SIGACY_BYTES) && defined(__x86_64__)
static inline bits computed_now(bits x) { __asm__("" : "+v"(x)); return x; }
#else
static inline bits computed_now(bits x) { return x; }
#endif

#ifdef SIGACY_BYTES
static inline wholes is_below(wholes x, wholes y) { return x < y; }
static inline int32_t whole_in_lane(wholes x, ptrdiff_t lane) { return x[lane]; }
static inline int lowest_set_bit(uint64_t x) { return __builtin_ctzll(x); }
#define prefetch(address) __builtin_prefetch(address)
#else
static inline wholes is_below(wholes x, wholes y) { return -(x < y); }
static inline int32_t whole_in_lane(wholes x, ptrdiff_t lane) { (void)lane; return x; }
static inline int lowest_set_bit(uint64_t x) {
    int place = 0;
    while (!((x >> place) & 1)) place++;
    return place;
}
#define prefetch(address) ((void)(address))
#endif

#endif
