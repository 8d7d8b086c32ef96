/* The fused scan of a code table. It writes no matrix of distances.
 *
 * Ever tighter bounds rule rows out: the box around the leading coordinates of a node or
 * block, those coordinates themselves, then the early codes too, then the whole sketch.
 * A batch of queries walks the tree together, so a block is fetched once for all that
 * still need it. */

#define BLOCK_VECTORS (BLOCK_ROWS / LANES)
/* The queries and the vectors of rows whose sums stay in registers together. */
#define GROUP_QUERIES (VECTOR_BYTES == 64 ? 6 : 4)
#define GROUP_VECTORS (VECTOR_BYTES == 64 ? 4 : 2)

/* The blocks that a query scans first: a node of the lowest level, and a bit for each. */
typedef struct {
    uint32_t node, blocks;
} home;

typedef struct {
    collector collector;
    const code_table *table;
    const int8_t *codes;
    const float *floats;
    float late_weight;
    int use_dot;
    int64_t *work;          /* for each stage, the rows that have passed it */
    size_t last_block_rows; /* without the padding */
    size_t level_starts[MAX_LEVELS + 1];
    int32_t *offsets; /* for each query and run, what undoes code_offset */
    home *homes;      /* for each query */
    uint32_t *lists;  /* for each level, the queries that visit a child */
    uint16_t *wanted; /* for each level and query in its list, a bit for each child */
} scan;

/* Queries that are about to meet one run of a block's codes. */
typedef struct {
    vec squares[GROUP_QUERIES][BLOCK_VECTORS]; /* squared distances, less the query's norms */
    float largest[GROUP_QUERIES];              /* the largest of those within range */
    uint32_t queries[GROUP_QUERIES];
    int size, run, has_squares; /* without the last, the squares so far count as zero */
} query_group;

INLINE const float *query_floats(const scan *s, size_t q) {
    return s->floats + q * (FIRST_LEADING + s->table->n_boxed);
}

INLINE const float *block_floats(const code_table *table, size_t block, size_t which) {
    return table->floats + (block * (FIRST_LEADING + table->n_leading) + which) * BLOCK_ROWS;
}

INLINE const float *node_boxes(const scan *s, int level, size_t node) {
    return s->table->boxes +
           (s->level_starts[level] + node) * (2 * s->table->n_boxed + 1) * FAN_OUT;
}

INLINE void count_work(const scan *s, int stage, size_t block, size_t n_queries) {
    s->work[stage] +=
        n_queries * (block + 1 < s->table->n_blocks ? BLOCK_ROWS : s->last_block_rows);
}

/* Offer the rows of a block whose squares are at most `largest`. */
static void offer_block(scan *s, size_t q, size_t block, const float *squares, float largest) {
    uint64_t within = 0;
    UNROLL
    for (int r = 0; r < BLOCK_ROWS; r += LANES)
        within |= lanes_at_most(AT(squares + r), largest) << r;
    const float *errors = block_floats(s->table, block, CODE_ERROR);
    const float *norms = query_floats(s, q) + CODE_NORM;
    float norm = norms[EARLY] + norms[LATE] * s->late_weight,
          max_bound = s->collector.max_lower_bound[q];
    query_state state = s->collector.states[q];
    if (state.last_row + 1 < s->collector.job->rows.n_rows) {
        /* The query has all its neighbours at distance 0, and this may be a mass of more. */
        const int64_t *row_ids = s->table->row_ids + block * BLOCK_ROWS;
        uint64_t is_early = 0;
        for (uint64_t r = 0; r < BLOCK_ROWS; r++)
            is_early |= (uint64_t)(row_ids[r] <= (int64_t)state.last_row) << r;
        within &= is_early;
    }
    for (; within; within &= within - 1) {
        int r = __builtin_ctzll(within);
        float square = squares[r] + norm;
        float bound = sqrtf(square > 0 ? square : 0) * (1 - 0x1p-20f) - errors[r];
        offer_row(&state, bound, max_bound, block * BLOCK_ROWS + r);
    }
    s->collector.states[q].n_waiting = state.n_waiting;
    s->collector.states[q].n_promising = state.n_promising;
    end_block(&s->collector, q);
}

/* Add a run's share to the squares of `size` queries of a group, from its `first`.
 * Return a bit for each query of the group, set if a row stays within range. */
INLINE unsigned meet_codes(const scan *s, size_t block, query_group *group, int first,
                           const int size, const int use_dot) {
    const code_table *table = s->table;
    int run = group->run;
    unsigned survivors = 0;
    size_t start = run == LATE ? table->n_early : 0,
           end = run == LATE ? table->n_codes : table->n_early;
    const uint8_t *codes = table->codes + block * BLOCK_ROWS * table->n_codes;
    const float *scales = block_floats(table, block, CODE_SCALE + run);
    const float *norms = block_floats(table, block, CODE_NORM + run);
    const uint32_t *queries = group->queries + first;
    float weight = run == LATE ? s->late_weight : 1;
    for (int part = 0; part < BLOCK_VECTORS; part += GROUP_VECTORS) {
        int_vec sums[GROUP_QUERIES][GROUP_VECTORS];
        const int8_t *query_codes[GROUP_QUERIES];
        UNROLL
        for (int i = 0; i < size; i++) {
            query_codes[i] = s->codes + queries[i] * table->n_codes;
            UNROLL
            for (int v = 0; v < GROUP_VECTORS; v++)
                sums[i][v] = (int_vec){0} + s->offsets[2 * queries[i] + run];
        }
        for (size_t j = start; j < end; j += 4) {
            int_vec rows[GROUP_VECTORS];
            UNROLL
            for (int v = 0; v < GROUP_VECTORS; v++)
                rows[v] = ((const loose_int_vec *)(codes + j * BLOCK_ROWS))[part + v];
            UNROLL
            for (int i = 0; i < size; i++) {
                int32_t four;
                memcpy(&four, query_codes[i] + j, 4);
                UNROLL
                for (int v = 0; v < GROUP_VECTORS; v++)
                    sums[i][v] = add_dots(sums[i][v], rows[v], (int_vec){0} + four, use_dot);
            }
        }
#define FINISH_SQUARES(with_share)                                                          \
    UNROLL                                                                                  \
    for (int i = 0; i < size; i++) {                                                        \
        float factor = -2 * query_floats(s, queries[i])[CODE_SCALE + run];                  \
        vec *squares = group->squares[first + i] + part, least;                             \
        UNROLL                                                                              \
        for (int v = 0; v < GROUP_VECTORS; v++) {                                           \
            vec products =                                                                  \
                __builtin_convertvector(sums[i][v], vec) * AT(scales + (part + v) * LANES); \
            vec share = products * factor + AT(norms + (part + v) * LANES);                 \
            squares[v] = share = with_share;                                                \
            least = v ? lesser(least, share) : share;                                       \
        }                                                                                   \
        survivors |= (lanes_at_most(least, group->largest[first + i]) != 0) << i;           \
    }
        if (group->has_squares)
            FINISH_SQUARES(squares[v] + share * weight)
        else if (weight != 1)
            FINISH_SQUARES(share * weight)
        else
            FINISH_SQUARES(share)
#undef FINISH_SQUARES
    }
    return survivors << first;
}

/* Put a query in a group, for which `largest` is the square of its largest bound so far. */
INLINE void join_group(const scan *s, query_group *group, uint32_t q, float largest) {
    float weight = group->run == LATE ? s->late_weight : 1;
    group->largest[group->size] = largest - query_floats(s, q)[CODE_NORM + group->run] * weight;
    group->queries[group->size] = q;
}

/* Empty a group. Those that the early codes leave with rows go on to the late group. */
OUT_OF_LINE void scan_group(scan *s, size_t block, query_group *group, query_group *late) {
    unsigned survivors = 0;
    int first = 0, size = group->size;
    if (group != late || !s->table->n_early) count_work(s, PAST_LEADING, block, size);
    if (group == late) count_work(s, PAST_EARLY_CODES, block, size);
#define MEET_CODES(n)                                                                  \
    for (; size - first >= n; first += n)                                              \
    survivors |= MAY_HAVE_DOT && s->use_dot ? meet_codes(s, block, group, first, n, 1) \
                                            : meet_codes(s, block, group, first, n, 0)
    MEET_CODES(GROUP_QUERIES);
    MEET_CODES(2);
    MEET_CODES(1);
#undef MEET_CODES
    for (group->size = 0; survivors; survivors &= survivors - 1) {
        int i = __builtin_ctz(survivors);
        if (group == late) {
            offer_block(s, group->queries[i], block, (float *)group->squares[i], group->largest[i]);
            continue;
        }
        UNROLL
        for (int v = 0; v < BLOCK_VECTORS; v++) late->squares[late->size][v] = group->squares[i][v];
        join_group(s, late, group->queries[i], group->largest[i]);
        if (++late->size == GROUP_QUERIES) scan_group(s, block, late, late);
    }
}

/* Write the squared distances over the leading coordinates; tell if any is within range. */
INLINE int square_leading(const float *rows, const float *query, size_t n_leading, float largest,
                          vec *out) {
    vec squares[BLOCK_VECTORS];
    uint64_t any_within = 0;
    UNROLL
    for (int v = 0; v < BLOCK_VECTORS; v++) squares[v] = (vec){0};
    for (size_t j = 0; j < n_leading; j++) UNROLL
    for (int v = 0; v < BLOCK_VECTORS; v++) {
        vec difference = AT(rows + j * BLOCK_ROWS + v * LANES) - query[j];
        squares[v] += difference * difference;
    }
    UNROLL
    for (int v = 0; v < BLOCK_VECTORS; v++)
        any_within |= lanes_at_most(out[v] = squares[v], largest);
    return any_within != 0;
}

static void scan_block(scan *s, size_t block, const uint32_t *queries, size_t n_queries) {
    const code_table *table = s->table;
    size_t n_leading = table->n_leading;
    const float *leading = block_floats(table, block, FIRST_LEADING);
    float error = node_boxes(s, 0, block / FAN_OUT)[2 * table->n_boxed * FAN_OUT + block % FAN_OUT];
    query_group early, late, *group = table->n_early ? &early : &late;
    count_work(s, PAST_BOXES, block, n_queries);
    early.size = 0, early.run = EARLY, early.has_squares = n_leading > 0;
    late.size = 0, late.run = LATE, late.has_squares = n_leading || table->n_early;
    for (size_t i = 0; i < n_queries; i++) {
        const float *query = query_floats(s, queries[i]) + FIRST_LEADING;
        float max_bound = s->collector.max_lower_bound[queries[i]] + error,
              largest = max_bound * max_bound;
        join_group(s, group, queries[i], largest);
        group->size += !n_leading || square_leading(leading, query, n_leading, largest,
                                                    group->squares[group->size]);
        if (group->size == GROUP_QUERIES) scan_group(s, block, group, &late);
    }
    if (early.size) scan_group(s, block, &early, &late);
    if (late.size) scan_group(s, block, &late, &late);
}

/* The squared distances from a query's leading coordinates to a node's boxes. */
INLINE void square_gaps(const float *boxes, const float *leading, size_t n_leading,
                        float *restrict squares) {
    UNROLL
    for (int first = 0; first < FAN_OUT; first += LANES) {
        vec sum = {0};
        for (size_t j = 0; j < n_leading; j++) {
            vec point = leading[j] - (vec){0};
            vec nearest = greater(point, AT(boxes + j * FAN_OUT + first));
            vec gap = point - lesser(nearest, AT(boxes + (n_leading + j) * FAN_OUT + first));
            sum += gap * gap;
        }
        AT(squares + first) = sum;
    }
}

INLINE size_t count_children(const scan *s, int level, size_t node) {
    size_t n_below =
        level ? s->level_starts[level] - s->level_starts[level - 1] : s->table->n_blocks;
    return MIN(FAN_OUT, n_below - node * FAN_OUT);
}

enum { HOME_ROWS_PER_NEIGHBOR = 4 };

/* Follow the nearest boxes down, and scan the nearest blocks there. The more rows a query
 * can choose its first from, the tighter its first limit is. */
static void scan_nearest_blocks(scan *s, int n_levels, uint32_t q) {
    query_state *state = &s->collector.states[q];
    size_t node = 0, n_children, k = s->collector.job->n_neighbors;
    float squares[FAN_OUT];
    for (int level = n_levels - 1;; level--) {
        size_t nearest = 0;
        n_children = count_children(s, level, node);
        square_gaps(node_boxes(s, level, node), query_floats(s, q) + FIRST_LEADING,
                    s->table->n_boxed, squares);
        if (!level) break;
        for (size_t child = 1; child < n_children; child++)
            nearest = squares[child] < squares[nearest] ? child : nearest;
        node = node * FAN_OUT + nearest;
    }
    s->homes[q] = (home){node, 0};
    size_t n_blocks = MIN(n_children, 1 + HOME_ROWS_PER_NEIGHBOR * k / BLOCK_ROWS);
    state->next_round = s->collector.max_waiting - BLOCK_ROWS;
    for (size_t i = 0; i < n_blocks; i++) {
        size_t nearest = __builtin_ctz(~s->homes[q].blocks);
        for (size_t child = nearest + 1; child < n_children; child++)
            if (!(s->homes[q].blocks >> child & 1) && squares[child] < squares[nearest])
                nearest = child;
        s->homes[q].blocks |= 1u << nearest;
        scan_block(s, node * FAN_OUT + nearest, &q, 1);
    }
    if (k) measure_round(&s->collector, q, 0);
}

static void scan_node(scan *s, int level, size_t node, const uint32_t *queries, size_t n_queries) {
    size_t n_boxed = s->table->n_boxed, n_all = s->collector.job->queries.n_rows;
    size_t n_children = count_children(s, level, node);
    const float *boxes = node_boxes(s, level, node), *errors = boxes + 2 * n_boxed * FAN_OUT;
    float totals[FAN_OUT] = {0};
    uint16_t *wanted = s->wanted + level * n_all;
    uint32_t *visitors = s->lists + level * n_all;
    for (size_t i = 0; i < n_queries; i++) {
        uint32_t q = queries[i];
        float squares[FAN_OUT], max_bound = s->collector.max_lower_bound[q];
        unsigned bits = 0;
        square_gaps(boxes, query_floats(s, q) + FIRST_LEADING, n_boxed, squares);
        UNROLL
        for (int first = 0; first < FAN_OUT; first += LANES) {
            vec with_error = AT(errors + first) + max_bound;
            bits |= lanes_at_most(AT(squares + first) - with_error * with_error, 0) << first;
            AT(totals + first) += AT(squares + first);
        }
        wanted[i] = level || s->homes[q].node != node ? bits : bits & ~s->homes[q].blocks;
    }
    /* Visit the children that are nearest on average first. */
    uint8_t order[FAN_OUT];
    for (size_t child = 0; child < n_children; child++) {
        size_t at = child;
        for (; at && totals[order[at - 1]] > totals[child]; at--) order[at] = order[at - 1];
        order[at] = child;
    }
    for (size_t turn = 0; turn < n_children; turn++) {
        size_t child = order[turn], below = node * FAN_OUT + child, n_visitors = 0;
        for (size_t i = 0; i < n_queries; i++) {
            visitors[n_visitors] = queries[i];
            n_visitors += wanted[i] >> child & 1;
        }
        if (n_visitors && level)
            scan_node(s, level - 1, below, visitors, n_visitors);
        else if (n_visitors)
            scan_block(s, below, visitors, n_visitors);
    }
}

INLINE int32_t sum_codes(const int8_t *codes, size_t n) {
    int32_t sum = 0;
    for (size_t j = 0; j < n; j++) sum += codes[j];
    return sum;
}

static status scan_codes(const search_job *job, const code_table *table, const int8_t *codes,
                         const float *floats, float late_weight, int use_dot, int64_t *work) {
    size_t n = job->queries.n_rows;
    scan s = {.table = table,
              .codes = codes,
              .floats = floats,
              .late_weight = late_weight,
              .use_dot = use_dot,
              .work = work};
    memset(work, 0, N_STAGES * sizeof(int64_t));
    for (size_t r = 0; r < BLOCK_ROWS; r++)
        s.last_block_rows += table->row_ids[(table->n_blocks - 1) * BLOCK_ROWS + r] >= 0;
    int n_levels = find_levels(table->n_blocks, s.level_starts);
    s.offsets = allocate_scratch(2 * n * sizeof(int32_t));
    s.homes = allocate_scratch(n * sizeof(home));
    s.lists = allocate_scratch((n_levels + 1) * n * sizeof(uint32_t));
    s.wanted = allocate_scratch(n_levels * n * sizeof(uint16_t));
    if (open_collector(&s.collector, job, table->row_ids) && s.offsets && s.homes && s.lists &&
        s.wanted) {
        uint32_t *everyone = s.lists + n_levels * n;
        for (size_t q = 0; q < n; q++) {
            const int8_t *own = codes + q * table->n_codes;
            s.offsets[2 * q + EARLY] = -code_offset(use_dot) * sum_codes(own, table->n_early);
            s.offsets[2 * q + LATE] =
                -code_offset(use_dot) *
                sum_codes(own + table->n_early, table->n_codes - table->n_early);
            s.collector.states[q].error = query_floats(&s, q)[CODE_ERROR];
            update_max_lower_bound(&s.collector, q);
            scan_nearest_blocks(&s, n_levels, everyone[q] = q);
        }
        scan_node(&s, n_levels - 1, 0, everyone, n);
    } else {
        s.collector.outcome = NO_MEMORY;
    }
    free_scratch(s.offsets), free_scratch(s.homes), free_scratch(s.lists), free_scratch(s.wanted);
    return close_collector(&s.collector);
}
