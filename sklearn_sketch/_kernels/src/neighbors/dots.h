/* What the compilers' vector types lack: 8-bit dot products, minima and lane masks. */

typedef int32_t int_vec __attribute__((vector_size(VECTOR_BYTES)));
typedef int32_t loose_int_vec __attribute__((vector_size(VECTOR_BYTES), may_alias, aligned(1)));

/* Some processors have one instruction for 8-bit dot products: VNNI beside AVX-512, or
 * SDOT on ARM. It is written in assembly, so that the compiler may use it nowhere else. */
#ifdef __aarch64__
#define IS_ARM 1
#else
#define IS_ARM 0
#endif
#define MAY_HAVE_DOT (VECTOR_BYTES == 64 || IS_ARM)

/* What add_dots leaves on each code of a row. The table stores them plus 128, as x86 wants
 * them unsigned; SDOT wants them signed. */
INLINE int code_offset(int use_dot) { return IS_ARM && use_dot ? 0 : 128; }

/* To each lane of `sums`, add the products of its four codes of a row with its four of a
 * query. Without the instruction two products are added in 16 bits, so the query's codes
 * must lie within 64 of zero. */
INLINE int_vec add_dots(int_vec sums, int_vec codes, int_vec query, int use_dot) {
#ifdef __aarch64__
    if (use_dot) {
        __asm__(
#ifndef __ARM_FEATURE_DOTPROD
            ".arch armv8.2-a+dotprod\n\t"
#endif
            "sdot %0.4s, %1.16b, %2.16b"
            : "+w"(sums)
            : "w"(codes ^ (int32_t)0x80808080), "w"(query));
        return sums;
    }
#endif
#if VECTOR_BYTES == 64
    if (use_dot) {
        __asm__("vpdpbusd %2, %1, %0" : "+v"(sums) : "v"(codes), "v"(query));
        return sums;
    }
    __m512i pairs = _mm512_maddubs_epi16((__m512i)codes, (__m512i)query);
    return sums + (int_vec)_mm512_madd_epi16(pairs, _mm512_set1_epi16(1));
#elif VECTOR_BYTES == 32
    (void)use_dot;
    __m256i pairs = _mm256_maddubs_epi16((__m256i)codes, (__m256i)query);
    return sums + (int_vec)_mm256_madd_epi16(pairs, _mm256_set1_epi16(1));
#else
    typedef int16_t short_vec __attribute__((vector_size(VECTOR_BYTES)));
    typedef uint16_t unsigned_short_vec __attribute__((vector_size(VECTOR_BYTES)));
    (void)use_dot;
    unsigned_short_vec x = (unsigned_short_vec)codes, y = (unsigned_short_vec)query;
    unsigned_short_vec pairs = (x & 0xFF) * (unsigned_short_vec)((short_vec)(y << 8) >> 8) +
                               (x >> 8) * (unsigned_short_vec)((short_vec)y >> 8);
    return sums + ((int_vec)((bit_vec)pairs << 16) >> 16) + ((int_vec)pairs >> 16);
#endif
}

/* The lesser and the greater of each pair of lanes, none of which is NaN. */
#if VECTOR_BYTES == 64
#define lesser(a, b) ((vec)_mm512_min_ps((__m512)(a), (__m512)(b)))
#define greater(a, b) ((vec)_mm512_max_ps((__m512)(a), (__m512)(b)))
#elif VECTOR_BYTES == 32
#define lesser(a, b) ((vec)_mm256_min_ps((__m256)(a), (__m256)(b)))
#define greater(a, b) ((vec)_mm256_max_ps((__m256)(a), (__m256)(b)))
#else
INLINE vec choose(int_vec is_first, vec a, vec b) {
    return (vec)(((int_vec)a & is_first) | ((int_vec)b & ~is_first));
}
INLINE vec lesser(vec a, vec b) { return choose(a < b, a, b); }
INLINE vec greater(vec a, vec b) { return choose(a > b, a, b); }
#endif

/* One bit for each lane, set where `values` is at most `limit`. */
INLINE uint64_t lanes_at_most(vec values, float limit) {
#if VECTOR_BYTES == 64
    return _mm512_cmp_ps_mask((__m512)values, _mm512_set1_ps(limit), _CMP_LE_OQ);
#elif VECTOR_BYTES == 32
    return _mm256_movemask_ps((__m256)(values <= limit));
#else
    int_vec bits = (values <= limit) & (int_vec){1, 2, 4, 8};
    return bits[0] | bits[1] | bits[2] | bits[3];
#endif
}
