/* What the compilers' vector types lack: sums and maxima of differences between bytes.
 * A lane of a word_vec holds eight codes of one row. */

typedef uint64_t word_vec __attribute__((vector_size(VECTOR_BYTES)));
typedef uint64_t loose_word_vec __attribute__((vector_size(VECTOR_BYTES), may_alias, aligned(1)));
typedef uint8_t byte_vec __attribute__((vector_size(VECTOR_BYTES)));
typedef uint16_t pair_vec __attribute__((vector_size(VECTOR_BYTES)));

#if VECTOR_BYTES == 64
#define X86(name, a, b) ((word_vec)_mm512_##name((__m512i)(a), (__m512i)(b)))
#elif VECTOR_BYTES == 32
#define X86(name, a, b) ((word_vec)_mm256_##name((__m256i)(a), (__m256i)(b)))
#elif defined(__SSE2__)
#include <emmintrin.h>
#define X86(name, a, b) ((word_vec)_mm_##name((__m128i)(a), (__m128i)(b)))
#elif defined(__ARM_NEON)
#include <arm_neon.h>
#endif

INLINE word_vec larger_bytes(word_vec a, word_vec b) {
#ifdef X86
    return X86(max_epu8, a, b);
#elif defined(__ARM_NEON)
    return (word_vec)vmaxq_u8((uint8x16_t)a, (uint8x16_t)b);
#else
    word_vec is_first = (word_vec)((byte_vec)a > (byte_vec)b);
    return (a & is_first) | (b & ~is_first);
#endif
}

INLINE word_vec byte_differences(word_vec a, word_vec b) {
#ifdef X86
    return X86(subs_epu8, a, b) | X86(subs_epu8, b, a);
#elif defined(__ARM_NEON)
    return (word_vec)vabdq_u8((uint8x16_t)a, (uint8x16_t)b);
#else
    byte_vec larger = (byte_vec)larger_bytes(a, b);
    return (word_vec)((larger - (byte_vec)a) + (larger - (byte_vec)b));
#endif
}

/* Add the absolute differences of the bytes of each lane to `sums`. Except on x86 a lane
 * keeps four 16-bit sums, so `total_of_lanes` must follow within SLAB_WORDS calls. */
#define SLAB_WORDS 128
INLINE word_vec add_differences(word_vec sums, word_vec a, word_vec b) {
#ifdef X86
    return sums + X86(sad_epu8, a, b);
#elif defined(__ARM_NEON)
    return (word_vec)vpadalq_u8((uint16x8_t)sums, (uint8x16_t)byte_differences(a, b));
#else
    pair_vec pairs = (pair_vec)byte_differences(a, b);
    return (word_vec)((pair_vec)sums + (pairs & 0xFF) + (pairs >> 8));
#endif
}

INLINE word_vec total_of_lanes(word_vec sums) {
#ifndef X86
    sums = (sums & 0xFFFF0000FFFF) + (sums >> 16 & 0xFFFF0000FFFF);
    sums = (sums & 0xFFFFFFFF) + (sums >> 32);
#endif
    return sums;
}

INLINE word_vec largest_of_lanes(word_vec bytes) {
    UNROLL
    for (int shift = 32; shift >= 8; shift /= 2) bytes = larger_bytes(bytes, bytes >> shift);
    return bytes & 0xFF;
}

/* The low halves of the lanes of `a` and then of `b`, as floats. */
INLINE vec join_lanes(word_vec a, word_vec b) {
#define LOW_HALF(h, i) (2 * (i))
    return __builtin_convertvector(SHUFFLE((int_vec)a, (int_vec)b, LOW_HALF, 0), vec);
#undef LOW_HALF
}

#define DOUBLE_LANES (VECTOR_BYTES / 8)
typedef double double_vec __attribute__((vector_size(VECTOR_BYTES), may_alias, aligned(1)));

INLINE double_vec larger_doubles(double_vec a, double_vec b) {
    word_vec is_first = (word_vec)(a > b);
    return (double_vec)(((word_vec)a & is_first) | ((word_vec)b & ~is_first));
}

#undef X86
