/* Rounds of random signs and a Walsh-Hadamard transform, on one block in cache.
 *
 * A round is a first pass, for the stages within runs of RADIX vectors, and strided passes
 * for the others. The stages may come in any order.
 */
/* Vectors that a pass holds at once: half of the registers. */
#define RADIX (VECTOR_BYTES == 64 ? 16 : 8)
/* The last pass may hold this many, which costs less than one more pass. */
#define LAST_RADIX 16

/* Stops the compiler from moving the work on a vector back into one long chain. */
#if VECTOR_BYTES > 16
#define KEEP_ORDER(v) __asm__ volatile("" : "+v"(v))
#else
#define KEEP_ORDER(v)
#endif

/* Negate the lanes whose bits are set in `signs`, from bit `position + offset` on.
 * Where the offset is whole words, the shifts are the same for all offsets. */
INLINE vec TYPED(flip)(vec v, const uint64_t *signs, size_t position, size_t offset) {
#define SIGN_BIT(h, i) (real_bits)1 << (8 * REAL_BYTES - 1)
#define LANE_BIT(h, i) ((real_bits)1 << i) * (real_bits)0x100000001u
#define DISTANCE(h, i) (real_bits)(31 - i) * (real_bits)0x100000001u
#if VECTOR_BYTES == 64 && REAL_BYTES == 4 /* The bits serve as a mask as they are. */
    uint16_t mask;
    memcpy(&mask, (const char *)signs + position / 8 + offset / 8, 2);
    return (vec)_mm512_mask_xor_ps((__m512)v, mask, (__m512)v, _mm512_set1_ps(-0.0f));
#elif VECTOR_BYTES == 64
    uint8_t mask = ((const uint8_t *)signs)[position / 8 + offset / 8];
    return (vec)_mm512_mask_xor_pd((__m512d)v, mask, (__m512d)v, _mm512_set1_pd(-0.0));
#else
    typedef uint32_t halves __attribute__((vector_size(VECTOR_BYTES)));
    uint32_t bits, shift = position % 32 + offset % 32;
    memcpy(&bits, (const char *)signs + 4 * (position / 32 + offset / 32 + shift / 32), 4);
#if VECTOR_BYTES == 16 /* SSE2 cannot shift each lane by its own distance. */
    halves top = (halves)((bits & (halves)(bit_vec){EACH_LANE(LANE_BIT, 0)} << shift % 32) != 0);
#else
    halves top = bits << ((halves)(bit_vec){EACH_LANE(DISTANCE, 0)} - shift % 32);
#endif
    return (vec)((halves)v ^ (top & (halves)(bit_vec){EACH_LANE(SIGN_BIT, 0)}));
#endif
}

INLINE void TYPED(mix_pair)(vec *a, vec *b) {
    vec sum = *a + *b;
    *b = *a - *b;
    *a = sum;
}

/* The stages between `radix` vectors, from those that are `h` apart on. */
INLINE void TYPED(mix_vectors_from)(vec *v, int h, const int radix) {
    UNROLL
    for (; h < radix; h *= 2) UNROLL
    for (int i = 0; i < radix; i++)
        if (!(i & h)) TYPED(mix_pair)(v + i, v + (i | h));
}

INLINE void TYPED(mix_vectors)(vec *v, const int radix) { TYPED(mix_vectors_from)(v, 1, radix); }

/* All stages within `n` vectors. Those between vectors and those between lanes take turns,
 * since they keep different parts of the processor busy. */
INLINE void TYPED(mix_run)(vec *v, const int n) {
#define PARTNER(h, i) (i ^ h)
#define PLUS_OR_MINUS(h, i) (i & h ? -1 : 1)
#define MIX_LANES(x, h) \
    KEEP_ORDER(x);      \
    x = x * (vec){EACH_LANE(PLUS_OR_MINUS, h)} + SHUFFLE(x, x, PARTNER, h);
#define MIX(h)                                              \
    UNROLL                                                  \
    for (int i = 0; i < n; i++)                             \
        if (!(i & h)) {                                     \
            if (h < n) TYPED(mix_pair)(v + i, v + (i | h)); \
            MIX_LANES(v[i], h)                              \
            if (h < n) {                                    \
                MIX_LANES(v[i | h], h)                      \
            }                                               \
        }
    EACH_STAGE(MIX)
    TYPED(mix_vectors_from)(v, LANES, n);
}

#if REAL_BYTES == 4 /* once for both types */
/* The input that comes next. A pass fetches half a block of it as it computes. */
typedef struct {
    const char *next, *end;
} lookahead;

/* Into the second-level cache: in the first it would push out the block. */
INLINE void fetch(lookahead *ahead, const int n_lines) {
    if (ahead->end - ahead->next < 64 * n_lines) return;
    UNROLL
    for (int i = 0; i < n_lines; i++) __builtin_prefetch(ahead->next + 64 * i, 0, 2);
    ahead->next += 64 * n_lines;
}

/* What becomes of a block after a round. */
typedef enum {
    STAYS,     /* It is left in place. */
    FOLDS,     /* It gets signs, and its runs are added to their places in a total. */
    GOES_AGAIN /* It gets signs and a second transform, and is left in place. */
} sequel;
#endif

typedef struct {
    sequel kind;
    const uint64_t *signs; /* of the whole row */
    real *total;
    const int64_t *places; /* for each run of this block, a run of the total */
} TYPED(ending);

/* Signs (if any), then the stages within runs of RADIX vectors, of which all but the first
 * `n_filled` are zero. The source holds reals, or else float16 `halves`. */
INLINE void TYPED(first_pass)(vec *work, const void *source, const int halves, size_t n,
                              const int n_filled, const uint64_t *signs, size_t position,
                              lookahead *ahead) {
    for (size_t at = 0; at < n; at += RADIX) {
        /* The mask changes nothing, but shows the compiler that the shifts are constant. */
        size_t start = (position + at * LANES) & -(size_t)(RADIX * LANES);
        vec v[RADIX];
        UNROLL
        for (int i = 0; i < n_filled; i++) {
            v[i] = halves ? TYPED(load_halves)((const uint16_t *)source + (at + i) * LANES)
                          : AT((const real *)source + (at + i) * LANES);
            if (signs) v[i] = TYPED(flip)(v[i], signs, start, i * LANES);
        }
        TYPED(mix_run)(v, n_filled);
        /* A stage that pairs a vector with zero copies it. */
        UNROLL
        for (int i = 0; i < RADIX; i++) work[at + i] = v[i % n_filled];
        fetch(ahead, RADIX * VECTOR_BYTES / 128);
    }
}

/* The stages between vectors `stride` apart, in `radix * stride` vectors. If the block
 * GOES_AGAIN, so do these stages. */
INLINE void TYPED(strided_pass)(vec *work, size_t stride, const int radix, const sequel kind,
                                TYPED(ending) end, size_t position, lookahead *ahead) {
    const size_t per_run = RUN_LENGTH / LANES, step = stride / RADIX * (RADIX * LANES);
    for (size_t at = 0; at < stride; at++) {
        vec v[LAST_RADIX];
        UNROLL
        for (int i = 0; i < radix; i++) v[i] = work[at + i * stride];
        TYPED(mix_vectors)(v, radix);
        UNROLL
        for (int i = 0; i < radix; i++)
            if (kind != STAYS) v[i] = TYPED(flip)(v[i], end.signs, position + at * LANES, i * step);
        if (kind == GOES_AGAIN) TYPED(mix_vectors)(v, radix);
        UNROLL
        for (int i = 0; i < radix; i++) {
            size_t run = at / per_run + i * (stride / per_run);
            if (kind == FOLDS)
                ((vec *)end.total + at % per_run)[end.places[run] * per_run] += v[i];
            else
                work[at + i * stride] = v[i];
        }
        fetch(ahead, (radix * VECTOR_BYTES + 127) / 128);
    }
}

/* A strided pass over all `n` vectors, which is not the last. */
INLINE void TYPED(middle_pass)(vec *work, size_t n, size_t stride, lookahead *ahead) {
    for (size_t start = 0; start < n; start += RADIX * stride)
        TYPED(strided_pass)(work + start, stride, RADIX, STAYS, (TYPED(ending)){STAYS}, 0, ahead);
}

INLINE real TYPED(flip_one)(real value, const uint64_t *signs, size_t position) {
    return signs[position / 64] >> position % 64 & 1 ? -value : value;
}

/* A round, a value at a time, for a block too short for the passes. */
static void TYPED(short_round)(real *work, size_t block, const uint64_t *signs, TYPED(ending) end,
                               size_t position) {
    for (size_t i = 0; signs && i < block; i++)
        work[i] = TYPED(flip_one)(work[i], signs, position + i);
    for (size_t h = 1; h < block; h *= 2)
        for (size_t start = 0; start < block; start += 2 * h)
            for (size_t i = start; i < start + h; i++) {
                real a = work[i], b = work[i + h];
                work[i] = a + b;
                work[i + h] = a - b;
            }
    if (end.kind == GOES_AGAIN)
        TYPED(short_round)(work, block, end.signs, (TYPED(ending)){STAYS}, position);
    for (size_t i = 0; end.kind == FOLDS && i < block; i++)
        end.total[end.places[i / RUN_LENGTH] * RUN_LENGTH + i % RUN_LENGTH] +=
            TYPED(flip_one)(work[i], end.signs, position + i);
}

/* The first pass over `length` values, with signs. Zeros beyond them need none. The first
 * `in_place` values are read from `source`, and the others from `work`. */
INLINE void TYPED(signed_first_pass)(vec *work, const void *source, int halves, size_t in_place,
                                     size_t length, const uint64_t *signs, size_t position,
                                     lookahead *ahead) {
    size_t n = (length + LANES - 1) / LANES, done = in_place / LANES, n_left = n % RADIX;
    size_t whole = n_left > RADIX / 2 ? n - n_left + RADIX : n - n_left;
    if (halves) TYPED(first_pass)(work, source, 1, done, RADIX, signs, position, ahead);
    for (int in_work = halves; in_work <= 1; in_work++)
        TYPED(first_pass)(work + in_work * done, in_work ? work + done : source, 0,
                          in_work ? whole - done : done, RADIX, signs,
                          position + in_work * in_place, ahead);
    if (whole >= n) return;
    work += whole, position += whole * LANES;
    if (n_left > RADIX / 4)
        TYPED(first_pass)(work, work, 0, 1, RADIX / 2, signs, position, ahead);
    else
        TYPED(first_pass)(work, work, 0, 1, RADIX / 4, signs, position, ahead);
}

/* Pad the `length` adjacent values of `source` with zeros, flip them by the bits of `signs`
 * (if any) from `position` on, and transform them in `work`. `source` may be `work`. */
static void TYPED(round)(real *work, const void *source, element type, size_t length, size_t block,
                         const uint64_t *signs, TYPED(ending) end, size_t position,
                         lookahead *shared) {
    size_t n = block / LANES, stride = RADIX, size = element_bytes(type);
    int is_short = n < 2 * RADIX;
    /* Whole runs of RADIX vectors are read in place, if first_pass reads their type. */
    int halves = VECTOR_BYTES > 16 && REAL_BYTES == 8 && type == FROM_FLOAT16;
    int is_readable = signs && !is_short && (type == FROM_REAL || halves);
    size_t in_place = is_readable ? length - length % (RADIX * LANES) : 0;
    if (source != work && in_place < length)
        TYPED(convert)(work + in_place, (const char *)source + in_place * size, length - in_place,
                       size, type);
    if (length < block) memset(work + length, 0, (block - length) * sizeof(real));
    if (is_short) {
        TYPED(short_round)(work, block, signs, end, position);
        return;
    }
    lookahead ahead = *shared; /* A local copy stays in registers. */
    vec *w = (vec *)work;
    if (signs)
        TYPED(signed_first_pass)(w, source, halves, in_place, length, signs, position, &ahead);
    else
        TYPED(first_pass)(w, work, 0, n, RADIX, NULL, 0, &ahead);
    for (; n > LAST_RADIX * stride; stride *= RADIX) TYPED(middle_pass)(w, n, stride, &ahead);
    /* The usual stride is spelt out, which turns the addresses into constants. */
#define LAST_PASS(radix, sequel)                                             \
    if (n == radix * stride && end.kind == sequel && stride == RADIX)        \
        TYPED(strided_pass)(w, RADIX, radix, sequel, end, position, &ahead); \
    else if (n == radix * stride && end.kind == sequel)                      \
        TYPED(strided_pass)(w, stride, radix, sequel, end, position, &ahead);
#define LAST_PASSES(radix) \
    LAST_PASS(radix, STAYS) LAST_PASS(radix, FOLDS) LAST_PASS(radix, GOES_AGAIN)
    LAST_PASSES(2)
    LAST_PASSES(4)
    LAST_PASSES(8)
    LAST_PASSES(16)
    /* The second transform takes its passes in reverse, and so shares the one above. */
    if (end.kind == GOES_AGAIN) {
        for (stride /= RADIX; stride >= RADIX; stride /= RADIX)
            TYPED(middle_pass)(w, n, stride, &ahead);
        TYPED(first_pass)(w, work, 0, n, RADIX, NULL, 0, &ahead);
    }
    *shared = ahead;
}
