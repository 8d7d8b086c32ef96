/* Vectors of `real`, their shuffles, and transposing a square of them. */
#define LANES (VECTOR_BYTES / REAL_BYTES)
#define vec TYPED(vector)
#define loose_vec TYPED(loose_vector)
#define bit_vec TYPED(bit_vector)
#define AT(pointer) (*(loose_vec *)(pointer))

typedef real vec __attribute__((vector_size(VECTOR_BYTES), may_alias));
typedef real loose_vec __attribute__((vector_size(VECTOR_BYTES), may_alias, aligned(1)));
typedef real_bits bit_vec __attribute__((vector_size(VECTOR_BYTES)));

/* Shuffles need their lane numbers spelt out, for each power of two h below LANES. */
#define LANES_2(f, h, i) f(h, (i)), f(h, (i + 1))
#define LANES_4(f, h, i) LANES_2(f, h, i), LANES_2(f, h, i + 2)
#define LANES_8(f, h, i) LANES_4(f, h, i), LANES_4(f, h, i + 4)
#if LANES == 2
#define EACH_LANE(f, h) LANES_2(f, h, 0)
#define EACH_STAGE(f) f(1)
#elif LANES == 4
#define EACH_LANE(f, h) LANES_4(f, h, 0)
#define EACH_STAGE(f) f(1) f(2)
#elif LANES == 8
#define EACH_LANE(f, h) LANES_8(f, h, 0)
#define EACH_STAGE(f) f(1) f(2) f(4)
#else
#define EACH_LANE(f, h) LANES_8(f, h, 0), LANES_8(f, h, 8)
#define EACH_STAGE(f) f(1) f(2) f(4) f(8)
#endif

#ifdef __clang__
#define SHUFFLE(a, b, f, h) __builtin_shufflevector(a, b, EACH_LANE(f, h))
#else
#define SHUFFLE(a, b, f, h) __builtin_shuffle(a, b, (bit_vec){EACH_LANE(f, h)})
#endif

/* Aligned scratch space for `n` reals, or NULL. */
INLINE void *TYPED(scratch)(size_t n) { return allocate_scratch(n * sizeof(real)); }

INLINE void TYPED(transpose)(vec *v) {
#define UPPER(h, i) (i & h ? LANES + i - h : i)
#define LOWER(h, i) (i & h ? LANES + i : i + h)
#define SWAP_CORNERS(h)                         \
    UNROLL                                      \
    for (int r = 0; r < LANES; r++)             \
        if (!(r & h)) {                         \
            vec a = v[r], b = v[r | h];         \
            v[r] = SHUFFLE(a, b, UPPER, h);     \
            v[r | h] = SHUFFLE(a, b, LOWER, h); \
        }
    EACH_STAGE(SWAP_CORNERS)
}

#if REAL_BYTES == 4 /* once for both types */
/* The value of a float16, from its bits. */
static inline float widen_half(uint16_t half) {
    /* Move the exponent and fraction into place, and correct the exponent's bias. */
    uint32_t bits = ((uint32_t)(half & 0x7FFF) << 13) + (112u << 23);
    int subnormal = !(half & 0x7C00), infinite = (half & 0x7C00) == 0x7C00;
    bits += infinite ? 112u << 23 : subnormal ? 1u << 23 : 0;
    float size;
    memcpy(&size, &bits, 4);
    size -= subnormal ? 0x1p-14f : 0;
    return half >> 15 ? -size : size;
}
#endif
