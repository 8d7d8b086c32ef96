/* The Hadamard operator on rows that fit one short block.
 *
 * Such a row fills too few vectors to hide the shuffles within them, so here a lane is a
 * row, and every stage adds and subtracts whole vectors.
 */

/* The stages between vectors `stride` apart, after multiplying by `factors` if any. */
INLINE void TYPED(narrow_pass)(vec *tile, size_t block, size_t stride, const int radix,
                               const real *factors) {
    for (size_t start = 0; start < block; start += radix * stride)
        for (size_t at = start; at < start + stride; at++) {
            vec v[RADIX];
            UNROLL
            for (int i = 0; i < radix; i++) {
                v[i] = tile[at + i * stride];
                if (factors) v[i] *= factors[at + i * stride];
            }
            TYPED(mix_vectors)(v, radix);
            UNROLL
            for (int i = 0; i < radix; i++) tile[at + i * stride] = v[i];
        }
}

static void TYPED(narrow_round)(vec *tile, size_t block, const real *factors) {
    size_t stride = RADIX;
    TYPED(narrow_pass)(tile, block, 1, RADIX, factors);
    for (; block >= RADIX * stride; stride *= RADIX)
        TYPED(narrow_pass)(tile, block, stride, RADIX, NULL);
    if (block == 2 * stride) TYPED(narrow_pass)(tile, block, stride, 2, NULL);
    if (block == 4 * stride) TYPED(narrow_pass)(tile, block, stride, 4, NULL);
    if (block == 8 * stride) TYPED(narrow_pass)(tile, block, stride, 8, NULL);
}

static status TYPED(narrow_hadamard)(const chunk *c, const uint64_t *signs, size_t n_rounds,
                                     size_t n_words, size_t block, const int64_t *picks) {
    size_t k = c->n_components;
    vec *tile = TYPED(scratch)((block + k) * LANES + n_rounds * block);
    if (!tile) return NO_MEMORY;
    vec *kept = tile + block;
    real *factors = (real *)(kept + k), unit = 1 / sqrt(block), scale = sqrt((double)block / k);
    for (size_t r = 0; r < n_rounds; r++)
        for (size_t i = 0; i < block; i++)
            factors[r * block + i] = TYPED(flip_one)(unit, signs + r * n_words, i);
    for (size_t row = 0; row < c->n_rows; row += LANES) {
        TYPED(load_tile)(tile, 1, c, row, 0, block);
        for (size_t r = 0; r < n_rounds; r++) {
            /* Half of the next tile is fetched in each of the first two rounds. */
            size_t half = (c->n_features + 1) / 2;
            if (r < 2) TYPED(prefetch_tile)(c, row + LANES, r * half, half);
            TYPED(narrow_round)(tile, block, factors + r * block);
        }
        for (size_t i = 0; i < k; i++) kept[i] = tile[picks[i]];
        TYPED(store_tile)(kept, 1, c, row, scale);
    }
    free_scratch(tile);
    return DONE;
}
