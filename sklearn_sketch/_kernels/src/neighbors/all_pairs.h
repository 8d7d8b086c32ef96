/* Measure every pair of a query and a row, in tiles, as a matrix product would.
 *
 * A pair costs several times less here than alone, so this is the route where bounds rule
 * out too little: masses of ties, most rows wanted, or tight clusters far apart. Each lane
 * holds a row, and follows the order of the sums in measure.h. */

/* The sums of a tile stay in registers. A band of rows meets all queries in turn. */
#define PAIR_QUERIES 6
#define PAIR_VECTORS 2
#define PAIR_ROWS (PAIR_VECTORS * WIDE_LANES)
enum { BAND_ROWS = 32 };

/* From vectors.h, whose float64 form is compiled after this file. */
typedef double vector_f64 __attribute__((vector_size(VECTOR_BYTES), may_alias));
INLINE void transpose_f64(vector_f64 *v);

/* Copy one span of WIDE_LANES rows to their lanes of a tile, chain by chain. */
INLINE void pack_span(const flat_row *rows, size_t start, size_t depth, double *out) {
    size_t n_links = depth / N_CHAINS;
    for (size_t j = 0; j < n_links * N_CHAINS; j += WIDE_LANES) {
        vector_f64 square[WIDE_LANES];
        UNROLL
        for (int i = 0; i < WIDE_LANES; i++) square[i] = values_at(rows[i], start + j);
        transpose_f64(square);
        double *first = out + (j % N_CHAINS * n_links + j / N_CHAINS) * PAIR_ROWS;
        UNROLL
        for (int i = 0; i < WIDE_LANES; i++)
            *(wide_vec *)(first + i * n_links * PAIR_ROWS) = square[i];
    }
    for (size_t j = n_links * N_CHAINS; j < depth; j++)
        for (int i = 0; i < WIDE_LANES; i++) out[j * PAIR_ROWS + i] = value_at(rows[i], start + j);
}

/* Add one span to the totals of a tile, which lie BAND_ROWS apart. The rows are packed.
 * Meanwhile fetch a span from each place in `ahead`, a little at a time. */
INLINE void add_span(const double *rows, const double *const *queries, size_t start, size_t depth,
                     const void *const ahead[3], double *totals, const int is_product) {
    wide_vec sums[PAIR_QUERIES][PAIR_VECTORS];
    size_t chains_end = start + depth / N_CHAINS * N_CHAINS;
#define EACH_SUM                                  \
    UNROLL                                        \
    for (int i = 0; i < PAIR_QUERIES; i++) UNROLL \
    for (int v = 0; v < PAIR_VECTORS; v++)
#define TOTAL ((wide_vec *)(totals + i * BAND_ROWS))[v]
#define ADD_FEATURES(first, end, step)                                                  \
    for (size_t j = (first); j < (end); j += (step), rows += PAIR_ROWS) {               \
        EACH_SUM {                                                                      \
            wide_vec row = ((const wide_vec *)rows)[v];                                 \
            sums[i][v] = add_terms(sums[i][v], row, spread(queries[i][j]), is_product); \
        }                                                                               \
    }
    for (size_t chain = 0; depth >= N_CHAINS && chain < N_CHAINS; chain++) {
        const size_t part = SPAN * sizeof(double) / N_CHAINS;
        for (int i = 0; depth == SPAN && i < 3; i++) UNROLL
        for (size_t line = 0; line < part; line += 64)
            __builtin_prefetch((const void *)((uintptr_t)ahead[i] + chain * part + line), 0, 2);
        EACH_SUM { sums[i][v] = (wide_vec){0}; }
        ADD_FEATURES(start + chain, chains_end, N_CHAINS)
        EACH_SUM { TOTAL += sums[i][v]; }
    }
    if (depth % N_CHAINS) {
        EACH_SUM { sums[i][v] = TOTAL; }
        ADD_FEATURES(chains_end, start + depth, 1)
        EACH_SUM { TOTAL = sums[i][v]; }
    }
#undef ADD_FEATURES
#undef TOTAL
#undef EACH_SUM
}

/* On their own, these keep the queries' addresses in registers. */
#define SPAN_FUNCTION(name, is_product)                                                   \
    OUT_OF_LINE void name(const double *rows, const double *const *queries, size_t start, \
                          size_t depth, const void *const ahead[3], double *totals) {     \
        add_span(rows, queries, start, depth, ahead, totals, is_product);                 \
    }
SPAN_FUNCTION(add_squares, 0)
SPAN_FUNCTION(add_products, 1)

/* One bit for each lane, set unless the key is at least `bar`. NaN on either side sets it. */
INLINE uint32_t lanes_below(wide_vec keys, double bar) {
#if VECTOR_BYTES == 64
    return _mm512_cmp_pd_mask(keys, _mm512_set1_pd(bar), _CMP_NGE_UQ);
#elif VECTOR_BYTES == 32
    return _mm256_movemask_pd(_mm256_cmp_pd(keys, _mm256_set1_pd(bar), _CMP_NGE_UQ));
#else
    return (keys[0] >= bar ? 0 : 1) | (keys[1] >= bar ? 0 : 2);
#endif
}

/* A pair's key is its squared distance, or minus its cosine. Return a bar that the key of
 * every wanted row is below. */
INLINE double bar_for(const collector *c, size_t q) {
    const search_job *job = c->job;
    double square = squared(job->limits[q]) * (1 + 0x1p-50);
    /* Rows come in order, so no later one can displace a neighbour at distance 0. */
    if (job->limits[q] == 0 && c->states[q].found.last.row != INT64_MAX) return -INFINITY;
    if (job->rows.normalization == UNIT_LENGTH)
        return square / 2 - 1 + (job->rows.n_features + 16) * 0x1p-50;
    /* Sums that are not safe must pass, unless the limit is far from them. */
    return square > 1e270 ? NAN : square < 1e-270 ? 1e-270 : square;
}

INLINE int is_safe_key(double key, int is_unit) {
    return is_unit ? -key < NEARLY_PARALLEL : IS_SAFE_SUM(key);
}

INLINE double distance_of_key(double key, int is_unit) { return sqrt(is_unit ? 2 + 2 * key : key); }

/* By radius no hit moves the limit, so rows can be listed without a branch. Return the bits
 * of those whose keys do not give their distances. */
INLINE uint32_t list_band(hit_list *hits, const int64_t *row_ids, const double *keys,
                          uint32_t chosen, const int is_unit) {
    hit *end = hits->items + hits->n;
    double limit = hits->last.distance;
    uint32_t unsafe = 0;
    /* The queries' lists are too many for the processor to follow by itself. */
    UNROLL
    for (int i = 0; i < BAND_ROWS / 2; i += 4) __builtin_prefetch(end + BAND_ROWS / 2 + i, 1, 2);
    for (; chosen; chosen &= chosen - 1) {
        int r = __builtin_ctz(chosen);
        if (RARELY(!is_safe_key(keys[r], is_unit))) {
            unsafe |= 1u << r;
        } else {
            *end = (hit){distance_of_key(keys[r], is_unit), row_ids[r]};
            end += end->distance <= limit;
        }
    }
    hits->n = end - hits->items;
    return unsafe;
}

/* Keep the wanted rows among those of a band that have a bit in `chosen`. Return the bar. */
OUT_OF_LINE double keep_band(collector *c, size_t q, const int64_t *row_ids, const double *keys,
                             uint32_t chosen, int is_plain, double bar) {
    const search_job *job = c->job;
    int is_unit = job->rows.normalization == UNIT_LENGTH;
    double limit = job->limits[q];
    query_state *s = &c->states[q];
    if (!job->n_neighbors && is_plain && (s->found.n + BAND_ROWS <= s->room || make_room(c, s)))
        chosen = list_band(&s->found, row_ids, keys, chosen, is_unit);
    for (; chosen; chosen &= chosen - 1) {
        int r = __builtin_ctz(chosen);
        double key = keys[r], distance;
        if (key >= bar) continue;
        int is_safe = is_plain && is_safe_key(key, is_unit);
        if (is_safe) {
            distance = distance_of_key(key, is_unit);
        } else {
            load_query(c, q);
            distance =
                careful_distance(&job->rows, row_ids[r], c->query, c->query_has_length, c->scratch);
        }
        hit item = {distance, row_ids[r]};
        if (!is_wanted(&s->found, item)) {
            if (is_safe) bar = key; /* Later rows that tie with this one lose too. */
        } else if (keep_neighbor(c, q, item) && is_plain && (job->limits[q] < limit || !limit)) {
            limit = job->limits[q], bar = bar_for(c, q);
        }
    }
    return bar;
}

typedef struct {
    const double **queries; /* normalised; then the first ones again, to fill two tiles */
    double *band;           /* one span: [tile][feature, packed][row] */
    double *totals;         /* [query][row of the band] */
    double *bars, *row_copies, *query_copies;
    char *is_plain; /* for each query, whether its sums give its distances */
} pair_buffers;

/* Add one span to the totals of a tile's queries, from `first`, with all n rows of a band. */
INLINE void add_band(const pair_buffers *b, size_t first, const flat_row *rows, size_t n,
                     size_t start, size_t depth, size_t *n_fetched, int is_product) {
    const double *const *queries = b->queries + first, *const *next = queries + PAIR_QUERIES;
    for (size_t r = 0, i = 0; r < n; r += PAIR_ROWS, i = (i + 2) % PAIR_QUERIES) {
        flat_row row = rows[MIN(*n_fetched, n - 1)];
        *n_fetched += 1;
        const void *ahead[3] = {next[i] + start, next[i + 1] + start,
                                (const char *)row.values + (start + depth) * (8 >> row.is_float32)};
        (is_product ? add_products : add_squares)(b->band + r * SPAN, queries, start, depth, ahead,
                                                  b->totals + first * BAND_ROWS + r);
    }
}

static void measure_band(collector *c, const pair_buffers *b, const int64_t *row_ids, size_t n) {
    const row_source *rows = &c->job->rows;
    size_t d = rows->n_features, n_queries = c->job->queries.n_rows;
    int is_unit = rows->normalization == UNIT_LENGTH;
    flat_row flat[BAND_ROWS];
    double divisors[BAND_ROWS] = {0};
    for (size_t r = 0; r < n; r++) {
        flat[r] = flatten_row(rows, row_ids[r], b->row_copies + r * d);
        if (is_unit) divisors[r] = -safe_length(flat[r], d);
    }
    for (size_t r = n; r % WIDE_LANES; r++) flat[r] = flat[0];
    for (size_t start = 0; start < d; start += SPAN) {
        size_t depth = MIN(SPAN, d - start), n_fetched = 0;
        for (size_t r = 0; r < n; r += WIDE_LANES)
            pack_span(flat + r, start, depth, b->band + (r - r % PAIR_ROWS) * SPAN + r % PAIR_ROWS);
        for (size_t first = 0; first < n_queries; first += PAIR_QUERIES) {
            if (!start)
                memset(b->totals + first * BAND_ROWS, 0, PAIR_QUERIES * BAND_ROWS * sizeof(double));
            add_band(b, first, flat, n, start, depth, &n_fetched, is_unit);
            if (start + depth < d) continue;
            for (size_t q = first; q < MIN(first + PAIR_QUERIES, n_queries); q++) {
                double *keys = b->totals + q * BAND_ROWS;
                uint32_t chosen = 0;
                if (is_unit)
                    for (int r = 0; r < BAND_ROWS; r++) keys[r] /= divisors[r];
                UNROLL
                for (int r = 0; r < BAND_ROWS; r += WIDE_LANES)
                    chosen |= lanes_below(*(wide_vec *)(keys + r), b->bars[q]) << r;
                chosen &= UINT32_MAX >> (BAND_ROWS - n);
                if (chosen)
                    b->bars[q] = keep_band(c, q, row_ids, keys, chosen, b->is_plain[q], b->bars[q]);
            }
        }
    }
}

static status measure_pairs(const search_job *job, const int64_t *row_ids, size_t n_rows) {
    size_t d = job->rows.n_features, n = job->queries.n_rows, n_padded = n + 2 * PAIR_QUERIES;
    int is_in_place = job->queries.normalization == AS_GIVEN && n &&
                      row_in_place(&job->queries, 0, sizeof(double));
    collector c;
    pair_buffers b = {.queries = allocate_scratch(n_padded * sizeof(double *)),
                      .band = allocate_scratch(BAND_ROWS * SPAN * sizeof(double)),
                      .totals = allocate_scratch(n_padded * BAND_ROWS * sizeof(double)),
                      .bars = allocate_scratch(n * sizeof(double)),
                      .row_copies = allocate_scratch(MIN(BAND_ROWS, n_rows) * d * sizeof(double)),
                      .query_copies = allocate_scratch(is_in_place ? 0 : n * d * sizeof(double)),
                      .is_plain = allocate_scratch(n)};
    if (open_collector(&c, job, row_ids) && b.queries && b.band && b.totals && b.bars &&
        b.row_copies && b.query_copies && b.is_plain) {
        memset(b.band, 0, BAND_ROWS * SPAN * sizeof(double));
        for (size_t q = 0; q < n; q++) {
            b.queries[q] = is_in_place ? row_in_place(&job->queries, q, sizeof(double))
                                       : b.query_copies + q * d;
            int has_length = is_in_place || read_row(&job->queries, q, b.query_copies + q * d);
            b.is_plain[q] = has_length || job->rows.normalization != STANDARDIZED;
            b.bars[q] = b.is_plain[q] ? bar_for(&c, q) : NAN;
            job->budgets[q] -= n_rows;
        }
        for (size_t q = n; n && q < n_padded; q++) b.queries[q] = b.queries[q - n];
        for (size_t first = 0; first < n_rows; first += BAND_ROWS)
            measure_band(&c, &b, row_ids + first, MIN(BAND_ROWS, n_rows - first));
    } else {
        c.outcome = NO_MEMORY;
    }
    free_scratch(b.queries), free_scratch(b.band), free_scratch(b.totals), free_scratch(b.bars);
    free_scratch(b.row_copies), free_scratch(b.query_copies), free_scratch(b.is_plain);
    return close_collector(&c);
}
