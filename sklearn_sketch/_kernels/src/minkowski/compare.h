/* Bound the distances from some queries to a block of rows, and measure what is left.
 *
 * Clipping never widens a difference, so in steps of the grid a distance is at least that
 * between the codes, less the rounding errors of the query and of the row. */

/* The queries whose sums for a tile of LANES rows stay in registers together. */
#define TILE_QUERIES 4

/* The collector makes rows wait, in the hope that they need never be measured. That does
 * not pay for rows as narrow as this, or once a query has measured so many in any case. */
enum { NARROW_FEATURES = 48, PATIENCE_ROWS = 128, PATIENCE_PER_NEIGHBOR = 16 };

typedef struct {
    const double *values;
    const uint8_t *codes;
    float errors[2];
    double sums[MAX_GROUPS + 1];
    int64_t eager_below; /* the budget from which on its rows are measured at once */
    size_t home;         /* the first of the blocks that it has scanned before all others */
} grid_query;

typedef struct {
    collector collector;
    const grid *grid;
    const grid_table *table;
    grid_query *queries;
    int64_t *n_compared; /* pairs of a query and a row, by their coarse and fine codes */
    double sum_share;    /* the least share of a vector's sum of sizes that its p-norm is */
    int by_largest;      /* whether the largest difference bounds better than their sum */
    double *powers;      /* of the numbers from -255 to 255, or NULL if they are not used */
    float coarse_tried, coarse_passed; /* of late */
    uint32_t *survivors;               /* the queries that the coarse codes leave */
    const double *tile_rows[LANES];    /* those that have been read, as float64 */
    double *tile_scratch;
} comparison;

INLINE const uint8_t *codes_at(const comparison *c, size_t place) {
    size_t row = place % STRIP_ROWS;
    return c->table->codes + ((place - row) * c->grid->n_words + row) * WORD;
}

INLINE const float *errors_at(const comparison *c, int run, size_t place) {
    return c->table->errors + run * c->table->n_blocks * BLOCK_ROWS + place;
}

/* Write the sum, or the largest, of the differences between the codes of a tile's rows
 * and those of each of `size` queries. A sum that overflows is still a lower bound. */
INLINE void compare_codes(const comparison *c, size_t tile, const uint32_t *queries, const int size,
                          const int run, const int by_largest, vec *out) {
    const uint8_t *halves[2] = {codes_at(c, tile), codes_at(c, tile + LANES / 2)};
    const uint8_t *query_codes[TILE_QUERIES];
    size_t word = run == FINE ? c->grid->n_coarse_words : 0;
    size_t end = run == FINE ? c->grid->n_words : c->grid->n_coarse_words;
    UNROLL
    for (int i = 0; i < size; i++) query_codes[i] = c->queries[queries[i]].codes, out[i] = (vec){0};
    while (word < end) {
        word_vec sums[TILE_QUERIES][2];
        UNROLL
        for (int i = 0; i < size; i++) sums[i][0] = sums[i][1] = (word_vec){0};
        for (size_t last = by_largest ? end : MIN(word + SLAB_WORDS, end); word < last; word++) {
            UNROLL
            for (int i = 0; i < size; i++) {
                uint64_t eight;
                memcpy(&eight, query_codes[i] + word * WORD, WORD);
                UNROLL
                for (int half = 0; half < 2; half++) {
                    word_vec a = *(const loose_word_vec *)(halves[half] + word * WORD * STRIP_ROWS);
                    word_vec b = (word_vec){0} + eight;
                    sums[i][half] = by_largest ? larger_bytes(sums[i][half], byte_differences(a, b))
                                               : add_differences(sums[i][half], a, b);
                }
            }
        }
        UNROLL
        for (int i = 0; i < size; i++)
            out[i] += by_largest
                          ? join_lanes(largest_of_lanes(sums[i][0]), largest_of_lanes(sums[i][1]))
                          : join_lanes(total_of_lanes(sums[i][0]), total_of_lanes(sums[i][1]));
    }
}

/* The bound from the p-norm of the differences between codes, by a table of powers. */
static float bound_by_powers(const comparison *c, const grid_query *query, size_t place) {
    const uint8_t *codes = codes_at(c, place);
    double sums[WORD] = {0}, total = 0;
    for (size_t word = c->grid->n_coarse_words; word < c->grid->n_words; word++) {
        const uint8_t *a = codes + word * WORD * STRIP_ROWS, *b = query->codes + word * WORD;
        UNROLL
        for (int j = 0; j < WORD; j++) sums[j] += c->powers[(ptrdiff_t)a[j] - b[j]];
    }
    for (int j = 0; j < WORD; j++) total += sums[j];
    return pow(total, 1 / c->grid->p) - *errors_at(c, FINE, place) - query->errors[FINE];
}

/* Measure a row of the current tile, which is read only once for all queries. */
INLINE void measure_now(comparison *c, size_t q, size_t row, int lane) {
    const search_job *job = c->collector.job;
    size_t n = job->rows.n_features;
    if (!c->tile_rows[lane])
        c->tile_rows[lane] = row_values(&job->rows, row, c->tile_scratch + lane * n);
    const double *x = c->tile_rows[lane], *y = c->queries[q].values;
    double limit = job->limits[q];
    int has_changed = --job->budgets[q] < 0;
    /* Powers are slow, and these are the only bounds left where the grid is too coarse. */
    if (job->p == 1 || job->p == INFINITY ||
        !(chebyshev_distance(x, y, n) > limit * (1 + REACH_MARGIN))) {
        double distance = minkowski_distance(x, y, n, job->p);
        if (distance <= limit)
            has_changed |= keep_neighbor(&c->collector, q, (neighbor){distance, row});
    }
    if (has_changed) update_reach(&c->collector, q);
}

/* Measure, or offer to the collector, the rows of a tile that have a bit in `within`. */
static void take_rows(comparison *c, size_t q, size_t tile, const float *bounds, uint64_t within) {
    collector *collector = &c->collector;
    const search_job *job = collector->job;
    int is_eager = job->budgets[q] <= c->queries[q].eager_below;
    for (; within; within &= within - 1) {
        int lane = __builtin_ctzll(within);
        uint64_t row = c->table->row_ids[tile + lane];
        if (row >= job->rows.n_rows) continue;
        float bound = c->powers ? bound_by_powers(c, &c->queries[q], tile + lane) : bounds[lane];
        if (!is_eager)
            offer_row(&collector->states[q], bound, collector->reach[q], tile + lane);
        else if (bound <= collector->reach[q])
            measure_now(c, q, row, lane);
    }
    if (!is_eager) end_block(collector, q);
}

/* Compare one run of a tile's codes with those of `size` queries. The coarse run adds
 * those that it leaves with rows to the survivors, and returns their new number. */
INLINE size_t compare_some(comparison *c, size_t tile, const uint32_t *queries, const int size,
                           const int run, const int by_largest, size_t n_survivors) {
    vec norms[TILE_QUERIES], errors = AT(errors_at(c, run, tile));
    float scale = run == COARSE ? WORD : by_largest ? 1 : c->sum_share;
    compare_codes(c, tile, queries, size, run, by_largest, norms);
    UNROLL
    for (int i = 0; i < size; i++) {
        uint32_t q = queries[i];
        vec bounds = norms[i] * scale - errors - c->queries[q].errors[run];
        uint64_t within = lanes_at_most(bounds, c->collector.reach[q]);
        if (run == COARSE) {
            c->survivors[n_survivors] = q;
            n_survivors += within != 0;
        } else if (within) {
            float copy[LANES];
            AT(copy) = bounds;
            take_rows(c, q, tile, copy, within);
        }
    }
    return n_survivors;
}

INLINE size_t compare_tile(comparison *c, size_t tile, const uint32_t *queries, size_t n,
                           const int run, const int by_largest) {
    size_t i = 0, n_survivors = 0;
    for (; i + TILE_QUERIES <= n; i += TILE_QUERIES)
        n_survivors =
            compare_some(c, tile, queries + i, TILE_QUERIES, run, by_largest, n_survivors);
    for (; i < n; i++)
        n_survivors = compare_some(c, tile, queries + i, 1, run, by_largest, n_survivors);
    c->n_compared[run] += n * LANES;
    return n_survivors;
}

/* The coarse codes cost an eighth of the fine ones, and help only where neighbouring
 * columns are alike. If most queries have passed them of late, only every so many blocks
 * try them again. */
#define MAX_PASSING_SHARE 0.8f
enum { RETRY_BLOCKS = 16 };

static void compare_block(comparison *c, size_t block, const uint32_t *queries, size_t n) {
    int use_coarse =
        c->grid->n_coarse_words &&
        (c->coarse_passed <= MAX_PASSING_SHARE * c->coarse_tried || block % RETRY_BLOCKS == 0);
    if (use_coarse) {
        c->coarse_tried += n * (BLOCK_ROWS / LANES) - c->coarse_tried / RETRY_BLOCKS;
        c->coarse_passed -= c->coarse_passed / RETRY_BLOCKS;
    }
    for (size_t tile = block * BLOCK_ROWS; tile < (block + 1) * BLOCK_ROWS; tile += LANES) {
        size_t n_left = use_coarse ? compare_tile(c, tile, queries, n, COARSE, 0) : n;
        c->coarse_passed += use_coarse ? n_left : 0;
        memset(c->tile_rows, 0, sizeof c->tile_rows);
        if (c->by_largest)
            compare_tile(c, tile, use_coarse ? c->survivors : queries, n_left, FINE, 1);
        else
            compare_tile(c, tile, use_coarse ? c->survivors : queries, n_left, FINE, 0);
    }
}
