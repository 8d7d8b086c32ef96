/* Bound the distances from some queries to a block of rows, and measure what is left.
 *
 * Clipping never widens a difference, so in steps of the grid a distance is at least that
 * between the codes, less the rounding errors of the query and of the row. */

/* The queries whose sums for a tile of LANES rows stay in registers together. */
#define TILE_QUERIES 4

/* The collector makes rows wait, in the hope that they need never be measured. That does
 * not pay once a query has measured so many in any case. */
enum { PATIENCE_ROWS = 128, PATIENCE_PER_NEIGHBOR = 16 };

/* Up to this width, measuring all of a tile is quicker than waiting. */
enum { NARROW_FEATURES = 32 };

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
    int has_powers, is_narrow;
    float coarse_tried, coarse_passed; /* of late */
    uint32_t *survivors;               /* the queries that the coarse codes leave */
    uint64_t lanes_read;            /* a bit for each row of the current tile that has been read */
    const double *tile_rows[LANES]; /* those rows as float64 */
    double *tile_scratch;           /* room for them, and for narrow ones by column too */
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

/* Read those rows of the current tile that `lanes` names, once for all queries. Return
 * the lanes without padding. */
INLINE uint64_t read_lanes(comparison *c, size_t tile, uint64_t lanes) {
    const row_source *rows = &c->collector.job->rows;
    size_t n = rows->n_features;
    for (uint64_t unread = lanes & ~c->lanes_read; unread; unread &= unread - 1) {
        int lane = __builtin_ctzll(unread);
        uint64_t row = c->table->row_ids[tile + lane];
        if (row >= rows->n_rows) continue;
        const double *x = c->tile_rows[lane] = row_values(rows, row, c->tile_scratch + lane * n);
        if (c->is_narrow)
            for (size_t j = 0; j < n; j++) c->tile_scratch[(n + j) * LANES + lane] = x[j];
        c->lanes_read |= 1u << lane;
    }
    return lanes & c->lanes_read;
}

/* Measure a row of the current tile that has been read. */
INLINE void measure_lane(comparison *c, size_t q, int64_t row, int lane) {
    const search_job *job = c->collector.job;
    hit item = {
        minkowski_distance(c->tile_rows[lane], c->queries[q].values, job->rows.n_features, job->p),
        row};
    keep_neighbor(&c->collector, q, item);
    job->budgets[q]--;
}

/* Measure some rows of a narrow tile, with a row in each lane. For p of 1 and infinity no
 * other arithmetic meets narrow rows, so the distances are final. */
static void measure_narrow(comparison *c, size_t q, size_t tile, uint64_t lanes) {
    const search_job *job = c->collector.job;
    size_t n = job->rows.n_features;
    const double *columns = c->tile_scratch + n * LANES, *query = c->queries[q].values;
    double distances[LANES], limit = job->limits[q];
    double_vec halves[2] = {{0}, {0}};
    float rounded[LANES];
    lanes = read_lanes(c, tile, lanes);
    for (size_t j = 0; j < n; j++) {
        UNROLL
        for (int half = 0; half < 2; half++) {
            double_vec difference = ((const double_vec *)columns)[2 * j + half] - query[j];
            double_vec size = (double_vec)((word_vec)difference & INT64_MAX);
            if (job->p == 1)
                halves[half] += size;
            else
                halves[half] = larger_doubles(halves[half], size);
        }
    }
    memcpy(distances, halves, sizeof distances);
    if (!c->has_powers) job->budgets[q] -= __builtin_popcountll(lanes);
    for (int lane = 0; lane < LANES; lane++) rounded[lane] = distances[lane];
    lanes &= lanes_at_most(AT(rounded), limit * (1 + BOUND_MARGIN));
    if (c->has_powers && lanes) lanes &= lanes_within(columns, query, n, job->p, limit);
    for (; lanes; lanes &= lanes - 1) {
        int lane = __builtin_ctzll(lanes);
        hit item = {distances[lane], c->table->row_ids[tile + lane]};
        if (c->has_powers) item.distance *= 1 - BOUND_MARGIN;
        if (!is_wanted(&c->collector.states[q].found, item)) continue;
        if (c->has_powers)
            measure_lane(c, q, item.row, lane);
        else
            keep_neighbor(&c->collector, q, item);
    }
    update_max_lower_bound(&c->collector, q);
}

/* Measure some rows of a tile, or offer them to the collector. */
static void take_rows(comparison *c, size_t q, size_t tile, const float *bounds, uint64_t lanes) {
    collector *collector = &c->collector;
    const search_job *job = collector->job;
    const double *query = c->queries[q].values;
    size_t n = job->rows.n_features;
    int is_eager = job->budgets[q] <= c->queries[q].eager_below;
    if (is_eager || c->has_powers) lanes = read_lanes(c, tile, lanes);
    for (; lanes; lanes &= lanes - 1) {
        int lane = __builtin_ctzll(lanes);
        int64_t row = c->table->row_ids[tile + lane];
        float bound = bounds[lane];
        if (!is_wanted(&collector->states[q].found, (hit){0, row})) continue;
        if (c->has_powers) {
            double tighter = bound_by_powers(c->tile_rows[lane], query, n, job->p, job->limits[q]);
            if (tighter > job->limits[q]) continue;
            bound = MIN(tighter * job->scale, 1e18) - 1e-30f; /* clear of overflow and underflow */
        }
        if (is_eager)
            measure_lane(c, q, row, lane);
        else
            offer_row(&collector->states[q], bound, collector->max_lower_bound[q], tile + lane);
    }
    if (is_eager)
        update_max_lower_bound(collector, q);
    else
        end_block(collector, q);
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
        uint64_t within = lanes_at_most(bounds, c->collector.max_lower_bound[q]);
        if (run == COARSE) {
            c->survivors[n_survivors] = q;
            n_survivors += within != 0;
        } else if (within && c->is_narrow) {
            measure_narrow(c, q, tile, within);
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
        c->lanes_read = 0;
        if (c->by_largest)
            compare_tile(c, tile, use_coarse ? c->survivors : queries, n_left, FINE, 1);
        else
            compare_tile(c, tile, use_coarse ? c->survivors : queries, n_left, FINE, 0);
    }
}
