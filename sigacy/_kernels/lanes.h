/* Vectors of signed whole numbers for the general allocator, of the native width that vectors.h describes.
 *
 *   lanes8, lanes16, lanes64   lanes of so many bits. In the plain build each is one scalar.
 *
 * A condition is -1, all bits set, in the lanes where it holds, and 0 in the others. These serve lanes of any size:
 *
 *   lanes_below(x, y), lanes_equal(x, y)   the conditions x < y and x == y
 *   lanes_min(x, y), lanes_max(x, y)       the lesser and the greater in each lane
 *   lanes_like(x, value)                   lanes of x's size, all with this value
 *   any_lane(condition)                    whether it holds anywhere
 *
 * and these only lanes8:
 *
 *   all_bytes(value)         this value in every lane
 *   look_up(table, index)    table[index] in each lane, for a table of 16 bytes
 *   lane_flags(condition)    a number whose bit k is set if the condition holds in lane k
 */
#ifndef SIGACY_LANES_H
#define SIGACY_LANES_H

#include "vectors.h"

#ifdef SIGACY_BYTES
typedef int8_t lanes8 __attribute__((vector_size(SIGACY_BYTES)));
typedef int16_t lanes16 __attribute__((vector_size(SIGACY_BYTES)));
typedef int64_t lanes64 __attribute__((vector_size(SIGACY_BYTES)));
#define lanes_below(x, y) ((__typeof__(x))((x) < (y)))
#define lanes_equal(x, y) ((__typeof__(x))((x) == (y)))
#define lanes_like(x, value) ((__typeof__(x)){0} + (__typeof__((x)[0]))(value))
#define any_lane(condition) any_bit((bits)(condition))
#else
typedef int8_t lanes8;
typedef int16_t lanes16;
typedef int64_t lanes64;
#define lanes_below(x, y) (-((x) < (y)))
#define lanes_equal(x, y) (-((x) == (y)))
#define lanes_like(x, value) (value)
#define any_lane(condition) ((condition) != 0)
#endif

static inline lanes8 all_bytes(int8_t value) { lanes8 zero = {0}; return zero + value; }

#define min_by_mask(x, y) ((y) ^ (((x) ^ (y)) & lanes_below(x, y)))
#define max_by_mask(x, y) ((x) ^ (((x) ^ (y)) & lanes_below(x, y)))

#if SIGACY_BYTES == 64
#define INTRINSIC(name) _mm512_##name
typedef __m512i machine_vector;
static inline machine_vector repeat_table(__m128i table) { return _mm512_broadcast_i32x4(table); }
static inline uint64_t lane_flags(lanes8 condition) { return _mm512_movepi8_mask((__m512i)condition); }
#elif SIGACY_BYTES == 32
#define INTRINSIC(name) _mm256_##name
typedef __m256i machine_vector;
static inline machine_vector repeat_table(__m128i table) { return _mm256_broadcastsi128_si256(table); }
static inline uint64_t lane_flags(lanes8 condition) { return (uint32_t)_mm256_movemask_epi8((__m256i)condition); }
#endif

#ifdef INTRINSIC
/* The compiler keeps only the branch for x's size. */
#define by_instruction(name, x, y) ((__typeof__(x))INTRINSIC(name)((machine_vector)(x), (machine_vector)(y)))
#define by_size(name, x, y)                                  \
    (sizeof((x)[0]) == 1   ? by_instruction(name##_epi8, x, y)  \
     : sizeof((x)[0]) == 2 ? by_instruction(name##_epi16, x, y) \
                           : name##_by_mask(x, y))
#define lanes_min(x, y) by_size(min, x, y)
#define lanes_max(x, y) by_size(max, x, y)

static inline lanes8 look_up(const int8_t *table, lanes8 index) {
    return (lanes8)INTRINSIC(shuffle_epi8)(repeat_table(_mm_loadu_si128((const __m128i *)table)), (machine_vector)index);
}
#else
#define lanes_min(x, y) min_by_mask(x, y)
#define lanes_max(x, y) max_by_mask(x, y)

static inline lanes8 look_up(const int8_t *table, lanes8 index) {
    int8_t found[sizeof(lanes8)];
    memcpy(found, &index, sizeof(found));
    for (size_t lane = 0; lane < sizeof(found); lane++) found[lane] = table[found[lane]];
    memcpy(&index, found, sizeof(found));
    return index;
}

static inline uint64_t lane_flags(lanes8 condition) {
    uint8_t each[sizeof(lanes8)];
    uint64_t flags = 0;
    if (!any_lane(condition)) return 0;
    memcpy(each, &condition, sizeof(each));
    for (size_t lane = 0; lane < sizeof(each); lane++) flags |= (uint64_t)(each[lane] & 1) << lane;
    return flags;
}
#endif

#endif
