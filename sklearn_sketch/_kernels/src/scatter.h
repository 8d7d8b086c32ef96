/* Products with sparse matrices of signs, hashed on the fly or listed.
 *
 * A target is 2 * component + (1 if negative). Values are summed per target, so the
 * inner loops never touch a sign, and the two sums are subtracted at the end. Sparse
 * rows are summed one at a time; dense rows a tile at a time, one row to a lane.
 */
#define FEATURE_RUN 256
#define BAND_RUN 4

INLINE void TYPED(finish_row)(const real *restrict sums, const chunk *c, size_t row,
                              real scale) {
    real *restrict out = (real *)c->out + row * c->n_components;
    for (size_t i = 0; i < c->n_components; i++)
        out[i] = (sums[2 * i] - sums[2 * i + 1]) * scale;
}

INLINE void TYPED(finish_tile)(vec *sums, const chunk *c, size_t row, real scale) {
    for (size_t i = 0; i < c->n_components; i++) sums[i] = sums[2 * i] - sums[2 * i + 1];
    TYPED(store_tile)(sums, c, row, scale);
}

/* Add `n` values to their targets in `n_run` bands. `tiled` says that they are vectors. */
INLINE void TYPED(scatter_bands)(void *restrict sums, const void *restrict values, size_t n,
                                 const uint32_t *low, const uint32_t *high,
                                 const uint32_t *edges, size_t band, const int n_run,
                                 const int tiled) {
    uint32_t draws[BAND_RUN][FEATURE_RUN] __attribute__((aligned(64)));
    UNROLL for (int t = 0; t < n_run; t++) {
        uint32_t size = edges[band + t + 1] - edges[band + t];
        /* Whole vectors of draws cost less than a scalar remainder. */
        for (size_t j = 0; j < (n + 15) / 16 * 16; j++)
            draws[t][j] = band_draw(low[j], high[j], band + t, size);
    }
    size_t start[BAND_RUN];
    UNROLL for (int t = 0; t < n_run; t++) start[t] = edges[band + t];
    for (size_t j = 0; j < n; j++)
        UNROLL for (int t = 0; t < n_run; t++) {
            if (tiled)
                ((vec *)sums + start[t])[draws[t][j]] += ((const vec *)values)[j];
            else
                ((real *)sums + start[t])[draws[t][j]] += ((const real *)values)[j];
        }
}

/* Add the values of `n` features, listed in `indices` or running from `first`. */
INLINE void TYPED(scatter_hashed)(void *sums, const void *values, size_t n,
                                  const int64_t *indices, size_t first, uint64_t key,
                                  const uint32_t *edges, size_t n_bands, const int tiled) {
    uint32_t low[FEATURE_RUN + 16], high[FEATURE_RUN + 16];
    for (size_t j = 0; j < n; j++) {
        uint64_t bits = word(key, tiled ? first + j : (size_t)indices[j]);
        low[j] = bits;
        high[j] = bits >> 32;
    }
    for (size_t j = 0; j < 16; j++) low[n + j] = high[n + j] = 0;
    size_t band = 0;
    for (; band + BAND_RUN <= n_bands; band += BAND_RUN)
        TYPED(scatter_bands)(sums, values, n, low, high, edges, band, BAND_RUN, tiled);
    for (; band < n_bands; band++)
        TYPED(scatter_bands)(sums, values, n, low, high, edges, band, 1, tiled);
}

static status TYPED(hashed_signs)(const chunk *c, uint64_t key, size_t n_bands) {
    size_t d = c->n_features, k = c->n_components, n_sums = 2 * k * (c->indptr ? 1 : LANES);
    real scale = 1 / sqrt(n_bands);
    real *sums = TYPED(scratch)(n_sums + n_bands + 1);
    if (!sums) return NO_MEMORY;
    uint32_t *edges = (uint32_t *)(sums + n_sums);
    for (size_t band = 0; band <= n_bands; band++)
        edges[band] = 2 * ((uint64_t)band * k / n_bands);

    for (size_t row = 0; row < c->n_rows; row += c->indptr ? 1 : LANES) {
        memset(sums, 0, n_sums * sizeof(real));
        if (c->indptr) {
            int64_t end = c->indptr[row + 1];
            for (int64_t p = c->indptr[row]; p < end; p += FEATURE_RUN)
                TYPED(scatter_hashed)(sums, (const real *)c->values + p,
                                      MIN(FEATURE_RUN, end - p), c->indices + p, 0, key, edges,
                                      n_bands, 0);
            TYPED(finish_row)(sums, c, row, scale);
            continue;
        }
        for (size_t first = 0; first < d; first += FEATURE_RUN) {
            vec tile[FEATURE_RUN];
            TYPED(load_tile)(tile, c, row, first, FEATURE_RUN);
            TYPED(prefetch_tile)(c, row, first + FEATURE_RUN, FEATURE_RUN);
            TYPED(scatter_hashed)(sums, tile, MIN(FEATURE_RUN, d - first), NULL, first, key,
                                  edges, n_bands, 1);
        }
        TYPED(finish_tile)((vec *)sums, c, row, scale);
    }
    free(sums);
    return DONE;
}

/* Add one feature's value to its listed targets; false if the list is damaged. The
 * list is checked here because a sparse row reads only a sliver of it. */
INLINE int TYPED(scatter_listed)(void *restrict sums, const void *value, size_t k,
                                 const int64_t *span, const uint32_t *targets,
                                 size_t n_targets, const int tiled) {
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

static status TYPED(listed_signs)(const chunk *c, const int64_t *offsets,
                                  const uint32_t *targets, size_t n_targets, double scale) {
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
        for (size_t first = 0; first < d; first += FEATURE_RUN) {
            vec tile[FEATURE_RUN];
            TYPED(load_tile)(tile, c, row, first, FEATURE_RUN);
            TYPED(prefetch_tile)(c, row, first + FEATURE_RUN, FEATURE_RUN);
            for (size_t j = 0; j < MIN(FEATURE_RUN, d - first); j++)
                sound &= TYPED(scatter_listed)(sums, tile + j, k, offsets + first + j, targets,
                                               n_targets, 1);
        }
        TYPED(finish_tile)((vec *)sums, c, row, scale);
    }
    free(sums);
    return sound ? DONE : BAD_OPERATOR;
}
