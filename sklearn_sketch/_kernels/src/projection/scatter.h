/* Products with sparse matrices of signs, hashed on the fly or listed.
 *
 * A target is 2 * component + (1 if negative). Values are summed per target, so the
 * inner loops never touch a sign, and the two sums are subtracted at the end. Sparse
 * rows are summed one at a time; dense rows a tile at a time, one row to a lane.
 */
#define BAND_RUN 8                /* bands whose sums share the first-level cache */
#define FEATURE_RUN 1024          /* features that are added before those sums give way */
#define TILES (64 / VECTOR_BYTES) /* tiles that share the draws, and a cache line */
#define DRAW_RUN 128              /* features whose targets are drawn at once */
#define KEPT_DRAWS (1 << 17)      /* targets that the first tile may keep for the others */

INLINE void TYPED(finish_row)(const real *restrict sums, const chunk *c, size_t row, real scale) {
    real *restrict out = (real *)c->out + row * c->n_components;
    for (size_t i = 0; i < c->n_components; i++) out[i] = (sums[2 * i] - sums[2 * i + 1]) * scale;
}

INLINE void TYPED(finish_tile)(vec *sums, size_t step, const chunk *c, size_t row, real scale) {
    for (size_t i = 0; i < c->n_components; i++)
        sums[i * step] = sums[2 * i * step] - sums[(2 * i + 1) * step];
    TYPED(store_tile)(sums, step, c, row, scale);
}

typedef struct {
    uint64_t key;
    size_t n_bands;
    uint32_t *edges; /* the first target of each band, and one beyond the last */
    uint32_t low[FEATURE_RUN + 16], high[FEATURE_RUN + 16]; /* the features' words */
    uint32_t (*kept)[DRAW_RUN]; /* if any, the next targets in the order of their use */
    int is_drawn;               /* whether an earlier tile has filled those in */
} TYPED(hashing);

/* Add `n` values to their targets in `n_run` bands. If `tiled`, each is TILES vectors. */
INLINE void TYPED(scatter_bands)(void *restrict sums, const void *restrict values, size_t n,
                                 TYPED(hashing) * h, size_t band, const int n_run,
                                 const int tiled) {
    uint32_t passing[BAND_RUN][DRAW_RUN] __attribute__((aligned(64)));
    for (size_t first = 0; first < n; first += DRAW_RUN) {
        size_t count = MIN(DRAW_RUN, n - first);
        uint32_t (*restrict draws)[DRAW_RUN] = tiled && h->kept ? h->kept : passing;
        if (tiled && h->kept) h->kept += n_run;
        for (int t = 0; t < n_run && !(tiled && h->is_drawn); t++) {
            uint32_t start = h->edges[band + t], size = h->edges[band + t + 1] - start;
            /* Whole vectors of draws cost less than a scalar remainder. */
            const uint32_t *low = h->low + first, *high = h->high + first;
            int shift = 32 - __builtin_ctz(size);
            if (size <= 0xFFFF && !(size & (size - 1))) /* The product is then a shift. */
                for (size_t j = 0; j < (count + 15) / 16 * 16; j++)
                    draws[t][j] = start + (band_bits(low[j], high[j], band + t) >> shift);
            else if (size <= 0xFFFF)
                for (size_t j = 0; j < (count + 15) / 16 * 16; j++)
                    draws[t][j] = start + band_draw(low[j], high[j], band + t, size, 1);
            else
                for (size_t j = 0; j < count; j++)
                    draws[t][j] = start + band_draw(low[j], high[j], band + t, size, 0);
        }
        /* Bands do not overlap, so every load may go before the stores. */
#define ADD_TO_TARGETS(type, width)                                                         \
    for (size_t j = 0; j < count; j++) {                                                    \
        type *at[BAND_RUN], sum[BAND_RUN];                                                  \
        UNROLL                                                                              \
        for (int t = 0; t < n_run; t++) at[t] = (type *)sums + (size_t)draws[t][j] * width; \
        UNROLL                                                                              \
        for (int u = 0; u < width; u++) {                                                   \
            type value = ((const type *)values)[(first + j) * width + u];                   \
            UNROLL                                                                          \
            for (int t = 0; t < n_run; t++) sum[t] = at[t][u] + value;                      \
            UNROLL                                                                          \
            for (int t = 0; t < n_run; t++) at[t][u] = sum[t];                              \
        }                                                                                   \
    }
        if (tiled) ADD_TO_TARGETS(vec, TILES) else ADD_TO_TARGETS(real, 1)
    }
}

/* Add the values of `n` features: those in `indices`, or else those from `first` on. */
INLINE void TYPED(scatter_hashed)(void *sums, const void *values, size_t n, const int64_t *indices,
                                  size_t first, TYPED(hashing) * h, const int tiled) {
    uint64_t key = h->key;
    for (size_t j = 0; j < n && !(tiled && h->is_drawn); j++) {
        uint64_t bits = word(key, indices ? (size_t)indices[j] : first + j);
        h->low[j] = bits;
        h->high[j] = bits >> 32;
    }
    for (size_t j = 0; j < 16; j++) h->low[n + j] = h->high[n + j] = 0;
    size_t band = 0;
    UNROLL
    for (int halvings = 0; halvings <= 3; halvings++)
        for (; band + (BAND_RUN >> halvings) <= h->n_bands; band += BAND_RUN >> halvings)
            TYPED(scatter_bands)(sums, values, n, h, band, BAND_RUN >> halvings, tiled);
}

static status TYPED(hashed_signs)(const chunk *c, uint64_t key, size_t n_bands) {
    size_t d = c->n_features, k = c->n_components, row = 0;
    size_t n_sums = 2 * k * (c->indptr ? 1 : TILES * LANES);
    real scale = 1 / sqrt(n_bands);
    size_t n_kept = (d + DRAW_RUN - 1) / DRAW_RUN * DRAW_RUN * n_bands;
    if (c->indptr || c->n_rows <= TILES * LANES || n_kept > KEPT_DRAWS) n_kept = 0;
    vec *tile = TYPED(scratch)(FEATURE_RUN * TILES * LANES + n_sums + n_kept + n_bands + 1);
    if (!tile) return NO_MEMORY;
    real *sums = (real *)(tile + FEATURE_RUN * TILES), *kept = sums + n_sums;
    TYPED(hashing) h = {.key = key, .n_bands = n_bands, .edges = (uint32_t *)(kept + n_kept)};
    for (size_t band = 0; band <= n_bands; band++)
        h.edges[band] = 2 * ((uint64_t)band * k / n_bands);

    /* A tile costs as much as two single rows, so a last row goes alone if it can. */
    for (; !c->indptr && row + !c->columns < c->n_rows; row += TILES * LANES) {
        size_t n_tiles = MIN(TILES, (c->n_rows - row + LANES - 1) / LANES);
        memset(sums, 0, n_sums * sizeof(real));
        if (n_kept) h.kept = (void *)kept, h.is_drawn = row > 0;
        if (n_tiles < TILES) memset(tile, 0, MIN(FEATURE_RUN, d) * TILES * sizeof(vec));
        for (size_t first = 0; first < d; first += FEATURE_RUN) {
            size_t n = MIN(FEATURE_RUN, d - first);
            for (size_t u = 0; u < n_tiles; u++)
                TYPED(load_tile)(tile + u, TILES, c, row + u * LANES, first, n);
            TYPED(scatter_hashed)(sums, tile, n, NULL, first, &h, 1);
        }
        for (size_t u = 0; u < n_tiles; u++)
            TYPED(finish_tile)((vec *)sums + u, TILES, c, row + u * LANES, scale);
    }
    for (; row < c->n_rows; row++) {
        size_t start = c->indptr ? (size_t)c->indptr[row] : row * c->row_step;
        size_t end = c->indptr ? (size_t)c->indptr[row + 1] : start + d;
        memset(sums, 0, 2 * k * sizeof(real));
        for (size_t p = start; p < end; p += FEATURE_RUN)
            TYPED(scatter_hashed)(sums, (const real *)c->values + p, MIN(FEATURE_RUN, end - p),
                                  c->indptr ? c->indices + p : NULL, p - start, &h, 0);
        TYPED(finish_row)(sums, c, row, scale);
    }
    free_scratch(tile);
    return DONE;
}

/* Add one feature's value to its listed targets; false if the list is damaged. The
 * list is checked here because a sparse row reads only a sliver of it. */
INLINE int TYPED(scatter_listed)(void *restrict sums, const void *value, size_t k,
                                 const int64_t *span, const uint32_t *targets, size_t n_targets,
                                 const int tiled) {
    size_t end = span[1];
    if (end > n_targets) return 0;
    for (size_t p = span[0]; p < end; p++) {
        size_t target = targets[p];
        if (target >= 2 * k) return 0;
        if (tiled)
            ((vec *)sums)[target] += *(const vec *)value;
        else
            ((real *)sums)[target] += *(const real *)value;
    }
    return 1;
}

static status TYPED(listed_signs)(const chunk *c, const int64_t *offsets, const uint32_t *targets,
                                  size_t n_targets, double scale) {
    size_t d = c->n_features, k = c->n_components, n_sums = 2 * k * (c->indptr ? 1 : LANES);
    int sound = 1;
    real *sums = TYPED(scratch)(n_sums);
    if (!sums) return NO_MEMORY;
    for (size_t row = 0; row < c->n_rows && sound; row += c->indptr ? 1 : LANES) {
        memset(sums, 0, n_sums * sizeof(real));
        if (c->indptr) {
            for (int64_t p = c->indptr[row]; p < c->indptr[row + 1]; p++)
                sound &= TYPED(scatter_listed)(sums, (const real *)c->values + p, k,
                                               offsets + c->indices[p], targets, n_targets, 0);
            TYPED(finish_row)(sums, c, row, scale);
            continue;
        }
        for (size_t first = 0; first < d; first += DRAW_RUN) {
            vec tile[DRAW_RUN];
            TYPED(load_tile)(tile, 1, c, row, first, DRAW_RUN);
            TYPED(prefetch_tile)(c, row, first + DRAW_RUN, DRAW_RUN);
            for (size_t j = 0; j < MIN(DRAW_RUN, d - first); j++)
                sound &= TYPED(scatter_listed)(sums, tile + j, k, offsets + first + j, targets,
                                               n_targets, 1);
        }
        TYPED(finish_tile)((vec *)sums, 1, c, row, scale);
    }
    free_scratch(sums);
    return sound ? DONE : BAD_OPERATOR;
}
