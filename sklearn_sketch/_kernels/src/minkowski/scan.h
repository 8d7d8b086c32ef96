/* Walk the tree of boxes of a grid table with a batch of queries.
 *
 * A box bounds the sums over groups of columns in true units, so it also tells apart rows
 * that the grid cannot. Narrow rows have a group for each column: this is then a k-d tree. */

typedef struct {
    comparison comparison;
    size_t level_starts[MAX_LEVELS + 1], n_home_blocks;
    double group_share; /* the least share of a group's sum that its p-norm is */
    uint32_t *lists;    /* for each level, the queries that visit a child */
    double *bounds;     /* for each level and query in its list, one for each child */
} grid_scan;

/* Bound the distances from a query to the rows under each child of a node. */
static void bound_children(const grid_scan *s, int level, size_t node, size_t q, double *out) {
    const comparison *c = &s->comparison;
    size_t n_groups = c->grid->n_groups;
    const double *boxes =
        c->table->boxes + (s->level_starts[level] + node) * 2 * n_groups * FAN_OUT;
    const double *sums = c->queries[q].sums;
    double rounding = sums[n_groups] + 1e-300; /* the second covers underflow */
    for (int first = 0; first < FAN_OUT; first += DOUBLE_LANES) {
        double_vec total = {0}, largest = {0};
        for (size_t group = 0; group < n_groups; group++) {
            const double *lows = boxes + group * FAN_OUT + first;
            double_vec below = *(const double_vec *)lows - sums[group];
            double_vec above = sums[group] - *(const double_vec *)(lows + n_groups * FAN_OUT);
            double_vec gap = (double_vec)(((word_vec)below & (word_vec)(below > 0)) |
                                          ((word_vec)above & (word_vec)(above > 0)));
            total += gap * c->sum_share, largest = larger_doubles(gap, largest);
        }
        *(double_vec *)(out + first) =
            larger_doubles(total, largest * s->group_share) * (1 - BOUND_MARGIN) - rounding;
    }
}

INLINE size_t n_children_of(const grid_scan *s, int level, size_t node) {
    const size_t *starts = s->level_starts + level;
    return MIN(FAN_OUT,
               (level ? starts[0] - starts[-1] : s->comparison.table->n_blocks) - node * FAN_OUT);
}

/* The child with the least value, among those that have a bit in `children`. */
INLINE int least_child(const double *values, unsigned children) {
    int least = __builtin_ctz(children);
    while (children &= children - 1)
        least = values[__builtin_ctz(children)] < values[least] ? __builtin_ctz(children) : least;
    return least;
}

/* Follow the nearest boxes down, and scan the cell there for a good first limit. */
static void scan_home(grid_scan *s, int n_levels, uint32_t q) {
    comparison *c = &s->comparison;
    size_t node = 0;
    for (int level = n_levels - 1; level >= 0; level--) {
        double bounds[FAN_OUT];
        bound_children(s, level, node, q, bounds);
        node = node * FAN_OUT + least_child(bounds, (1u << n_children_of(s, level, node)) - 1);
    }
    size_t home = c->queries[q].home =
        MIN(node - node % s->n_home_blocks, c->table->n_blocks - s->n_home_blocks);
    /* Most narrow rows here get measured, and their trips to memory can overlap. */
    const row_source *rows = &c->collector.job->rows;
    for (size_t i = 0; c->is_narrow && i < BLOCK_ROWS; i++) {
        uint64_t row = c->table->row_ids[node * BLOCK_ROWS + i];
        if (row < rows->n_rows) __builtin_prefetch(rows->values + (ptrdiff_t)row * rows->row_step);
    }
    for (size_t i = 0; i < s->n_home_blocks; i++)
        compare_block(c, home + (node - home + i) % s->n_home_blocks, &q, 1);
    measure_round(&c->collector, q, 0);
}

static void scan_children(grid_scan *s, int level, size_t node, const uint32_t *queries, size_t n) {
    comparison *c = &s->comparison;
    const search_job *job = c->collector.job;
    double *bounds = s->bounds + level * job->queries.n_rows * FAN_OUT, totals[FAN_OUT] = {0};
    uint32_t *visitors = s->lists + level * job->queries.n_rows;
    unsigned children = 0;
    for (size_t i = 0; i < n; i++) {
        double *own = bounds + i * FAN_OUT, limit = job->limits[queries[i]];
        bound_children(s, level, node, queries[i], own);
        for (int child = 0; child < FAN_OUT; child++)
            totals[child] += own[child], children |= !(own[child] > limit) << child;
    }
    children &= (1u << n_children_of(s, level, node)) - 1;
    /* Visit the children that are nearest on average first. */
    while (children) {
        size_t child = least_child(totals, children), below = node * FAN_OUT + child;
        size_t n_visitors = 0;
        children &= ~(1u << child);
        for (size_t i = 0; i < n; i++) {
            uint32_t q = visitors[n_visitors] = queries[i];
            n_visitors += !(bounds[i * FAN_OUT + child] > job->limits[q]) & (job->budgets[q] >= 0) &
                          (level || below - c->queries[q].home >= s->n_home_blocks);
        }
        if (n_visitors && level)
            scan_children(s, level - 1, below, visitors, n_visitors);
        else if (n_visitors)
            compare_block(c, below, visitors, n_visitors);
    }
}

static void prepare_query(comparison *c, size_t q, double *scratch, int32_t *parts,
                          uint8_t *codes) {
    const search_job *job = c->collector.job;
    grid_query *query = &c->queries[q];
    size_t n = job->rows.n_features, k = job->n_neighbors;
    query->values = row_values(&job->queries, q, scratch), query->codes = codes;
    round_row(c->grid, query->values, n, parts, codes, query->errors);
    sum_groups(query->values, n, c->grid->n_groups, query->sums);
    /* For p = 2 the collector has arithmetic of its own, which would round differently. */
    int can_wait = k && job->p != 2;
    query->eager_below =
        job->budgets[q] - (can_wait ? PATIENCE_ROWS + PATIENCE_PER_NEIGHBOR * k : 0);
    update_max_lower_bound(&c->collector, q);
}

/* The largest of many differences is typically about this many times their mean. */
#define LARGEST_OVER_MEAN 3

static status scan_grid(const search_job *job, const grid *g, const grid_table *table,
                        int64_t *n_compared) {
    size_t n = job->queries.n_rows, width = job->rows.n_features, n_codes = WORD * g->n_words;
    double exponent = 1 / g->p - 1;
    grid_scan s = {.n_home_blocks = 1,
                   .group_share = pow((width + g->n_groups - 1) / g->n_groups, exponent)};
    comparison *c = &s.comparison;
    *c = (comparison){
        .grid = g, .table = table, .n_compared = n_compared, .sum_share = pow(width, exponent)};
    c->by_largest = g->p > 1 && c->sum_share * width < LARGEST_OVER_MEAN;
    c->has_powers = g->p > 1 && g->p < INFINITY;
    c->is_narrow = width <= NARROW_FEATURES;
    while (s.n_home_blocks * BLOCK_ROWS < 2 * job->n_neighbors) s.n_home_blocks *= 2;
    s.n_home_blocks = MIN(s.n_home_blocks, table->n_blocks);
    int n_levels = find_levels(table->n_blocks, s.level_starts);

    c->queries = allocate_scratch(n * sizeof(grid_query));
    s.lists = allocate_scratch((n_levels + 2) * n * sizeof(uint32_t));
    s.bounds = allocate_scratch(n_levels * n * FAN_OUT * sizeof(double));
    double *values = allocate_scratch((n + LANES * (1 + c->is_narrow)) * width * sizeof(double));
    int32_t *parts = allocate_scratch((width + WORD) * sizeof(int32_t));
    uint8_t *codes = allocate_scratch(n * n_codes);
    if (open_collector(&c->collector, job, table->row_ids) && c->queries && s.lists && s.bounds &&
        values && parts && codes) {
        uint32_t *everyone = s.lists + n_levels * n;
        c->survivors = everyone + n, c->tile_scratch = values + n * width;
        if (c->is_narrow) memset(c->tile_scratch, 0, 2 * LANES * width * sizeof(double));
        for (size_t q = 0; q < n; q++) {
            prepare_query(c, q, values + q * width, parts, codes + q * n_codes);
            scan_home(&s, n_levels, everyone[q] = q);
        }
        c->coarse_tried = c->coarse_passed = 0; /* nearly all pass at home */
        scan_children(&s, n_levels - 1, 0, everyone, n);
    } else {
        c->collector.outcome = NO_MEMORY;
    }
    free_scratch(c->queries), free_scratch(s.lists), free_scratch(s.bounds);
    free_scratch(values), free_scratch(parts), free_scratch(codes);
    return close_collector(&c->collector);
}
