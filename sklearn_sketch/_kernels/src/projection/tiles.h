/* Tiles: blocks of dense rows, transposed so that each vector lane holds one row. */

/* How far down a column to prefetch. */
#define COLUMN_BYTES_AHEAD 256

/* tile[j * step][r] = X[row + r][first + j] for j < width; zero beyond the last feature. */
static void TYPED(load_tile)(vec *restrict tile, size_t step, const chunk *c, size_t row,
                             size_t first, size_t width) {
    size_t height = MIN(LANES, c->n_rows - row), inside = MIN(width, c->n_features - first);
    for (size_t j = inside; j < width; j++) tile[j * step] = (vec){0};
    for (size_t j = 0; c->columns && j < inside; j++) {
        const real *column = (const real *)c->columns[first + j] + row;
        __builtin_prefetch((const char *)column + COLUMN_BYTES_AHEAD, 0, 2);
        tile[j * step] = AT(column);
    }
    if (c->columns) return;
    const real *x = (const real *)c->values + row * c->row_step + first;
    /* Lanes below the last row repeat it; store_tile drops them. */
    const real *starts[LANES];
    UNROLL
    for (int r = 0; r < LANES; r++) starts[r] = x + MIN((size_t)r, height - 1) * c->row_step;
    for (size_t next = 0; inside >= LANES && next < inside; next += LANES) {
        size_t j = MIN(next, inside - LANES); /* The last square overlaps the one before. */
        vec v[LANES];
        UNROLL
        for (int r = 0; r < LANES; r++) v[r] = AT(starts[r] + j);
        TYPED(transpose)(v);
        UNROLL
        for (int r = 0; r < LANES; r++) tile[(j + r) * step] = v[r];
    }
    for (size_t j = 0; inside < LANES && j < inside; j++)
        for (int r = 0; r < LANES; r++) ((real *)(tile + j * step))[r] = starts[r][j];
}

/* Start to fetch a tile that load_tile will read soon into the second-level cache. */
INLINE void TYPED(prefetch_tile)(const chunk *c, size_t row, size_t first, size_t width) {
    size_t d = c->n_features;
    if (c->columns) return; /* load_tile fetches those ahead itself. */
    if (first >= d) row += LANES, first = 0;
    for (size_t r = row; r < MIN(row + LANES, c->n_rows); r++)
        for (size_t j = first; j < MIN(first + width, d); j += 64 / sizeof(real))
            __builtin_prefetch((const real *)c->values + r * c->row_step + j, 0, 2);
}

/* out[row + r][i] = scale * sums[i * step][r]. */
static void TYPED(store_tile)(const vec *restrict sums, size_t step, const chunk *c, size_t row,
                              real scale) {
    size_t k = c->n_components, left = c->n_rows - row;
    real *out = (real *)c->out + row * k;
    /* A row shorter than a vector is stored with a tail, which later rows overwrite. */
    int has_room = left >= LANES && (left - LANES + 1) * k >= LANES;
    for (size_t next = 0; has_room && next < k; next += LANES) {
        size_t i = k < LANES ? 0 : MIN(next, k - LANES);
        vec v[LANES];
        UNROLL
        for (int r = 0; r < LANES; r++) v[r] = sums[MIN(i + r, k - 1) * step] * scale;
        TYPED(transpose)(v);
        UNROLL
        for (int r = 0; r < LANES; r++) AT(out + r * k + i) = v[r];
    }
    for (size_t r = 0; !has_room && r < MIN(LANES, left); r++)
        for (size_t i = 0; i < k; i++)
            out[r * k + i] = ((const real *)(sums + i * step))[r] * scale;
}
