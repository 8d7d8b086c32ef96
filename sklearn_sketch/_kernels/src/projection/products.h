/* Gaussian entries, and sparse rows times a stored or regenerated dense matrix. */

INLINE void TYPED(normal_column)(real *restrict out, size_t n, uint64_t feature_key, double scale) {
    double first, second;
    for (size_t i = 0; i < n / 2; i++) {
        normal_pair(word(feature_key, i), &first, &second);
        out[2 * i] = first * scale;
        out[2 * i + 1] = second * scale;
    }
    if (n % 2) {
        normal_pair(word(feature_key, n / 2), &first, &second);
        out[n - 1] = first * scale;
    }
}

static void TYPED(normal)(void *out, const int64_t *features, size_t n_features,
                          size_t n_components, uint64_t key, double scale) {
    for (size_t j = 0; j < n_features; j++)
        TYPED(normal_column)((real *)out + j * n_components, n_components, word(key, features[j]),
                             scale);
}

/* Add `n` scaled rows of the matrix at once: the more streams, the less each waits. */
INLINE void TYPED(add_rows)(real *restrict out, size_t k, const real *matrix,
                            const int64_t *indices, const real *values, const int n) {
    for (size_t i = 0; i < k; i++) {
        real sum = out[i];
        UNROLL
        for (int t = 0; t < n; t++) sum += values[t] * matrix[indices[t] * k + i];
        out[i] = sum;
    }
}

static status TYPED(sparse_times_dense)(const chunk *c, const void *matrix) {
    const real *values = c->values;
    size_t k = c->n_components;
    for (size_t row = 0; row < c->n_rows; row++) {
        real *out = (real *)c->out + row * k;
        int64_t p = c->indptr[row], end = c->indptr[row + 1];
        memset(out, 0, k * sizeof(real));
        for (; p + 4 <= end; p += 4) TYPED(add_rows)(out, k, matrix, c->indices + p, values + p, 4);
        for (; p < end; p++) TYPED(add_rows)(out, k, matrix, c->indices + p, values + p, 1);
    }
    return DONE;
}

static status TYPED(sparse_times_random)(const chunk *c, uint64_t key, uint32_t threshold,
                                         double scale) {
    size_t k = c->n_components;
    uint32_t run[SIGN_RUN];
    real *column = TYPED(scratch)(k);
    if (!column) return NO_MEMORY;
    for (size_t row = 0; row < c->n_rows; row++) {
        real *restrict out = (real *)c->out + row * k;
        memset(out, 0, k * sizeof(real));
        for (int64_t p = c->indptr[row]; p < c->indptr[row + 1]; p++) {
            uint64_t feature_key = word(key, c->indices[p]);
            real value = ((const real *)c->values)[p] * scale;
            if (!threshold) {
                TYPED(normal_column)(column, k, feature_key, 1);
                for (size_t i = 0; i < k; i++) out[i] += value * column[i];
                continue;
            }
            for (size_t first = 0; first < k; first += SIGN_RUN) {
                size_t n = MIN(SIGN_RUN, k - first);
                uniform_run(run, feature_key, first, n);
                for (size_t i = 0; i < n; i++)
                    out[first + i] += value * (real)sign_of(run[i], threshold);
            }
        }
    }
    free_scratch(column);
    return DONE;
}
