/* Turn lower bounds into neighbours.
 *
 * A scan offers each row whose bound is within a query's range. The row then waits,
 * because measuring it costs a trip to main memory. Now and then the few with the least
 * bounds are measured, which narrows the range, and most of the others never need to be. */

typedef struct {
    uint64_t *waiting; /* entries of a bound and a place in the collector's row_ids */
    size_t n_waiting, next_round;
    hit_list found; /* with an exclusion zone, all rows within the limit */
    size_t room;    /* for its items */
    hit *separate;  /* see note_separate */
    size_t n_separate;
    float tightness;    /* the typical share of a distance that its bound reaches */
    size_t n_promising; /* new rows that this share puts within the limit */
    uint64_t last_row;  /* no later row is wanted; this also keeps out a table's padding */
    float error;        /* what rounding the query can add to a bound */
} query_state;

typedef struct {
    const search_job *job;
    const int64_t *row_ids;
    query_state *states;
    float *max_lower_bound; /* for each query, the largest bound of a row that may be wanted */
    double *query, *scratch;
    size_t loaded_query, max_waiting;
    int query_has_length;
    uint64_t *all_waiting;
    hit *all_separate;
    status outcome;
} collector;

/* A share that covers the rounding of a float32 bound and of its comparison. */
#define BOUND_MARGIN 0x1p-16

INLINE void update_max_lower_bound(collector *c, size_t q) {
    double max_bound = c->job->limits[q] * c->job->scale * (1 + BOUND_MARGIN) + c->states[q].error;
    /* NaN fails every comparison, so a query beyond its budget is offered no more. */
    c->max_lower_bound[q] = c->job->budgets[q] < 0 ? NAN
                            : max_bound < 1e18     ? (float)max_bound
                                                   : INFINITY;
}

/* Drop the hits beyond a limit that note_separate has lowered. */
static void drop_far_hits(hit_list *hits) {
    size_t n = 0;
    for (size_t i = 0; i < hits->n; i++)
        if (is_wanted(hits, hits->items[i])) hits->items[n++] = hits->items[i];
    hits->n = n;
}

/* Make room for more hits; return 0 if there is no memory. */
OUT_OF_LINE int make_room(collector *c, query_state *s) {
    if (s->n_separate) drop_far_hits(&s->found);
    size_t room = s->found.n_wanted ? room_for_hits(s->found.n_wanted) : 4 * s->found.n + 64;
    hit *items = realloc(s->found.items, room * sizeof(hit));
    if (items)
        s->found.items = items, s->room = room;
    else
        c->outcome = NO_MEMORY;
    return items != NULL;
}

/* Keep up to n_neighbors near rows that are more than two exclusion zones apart. One hit
 * can exclude only one of them, so the last hit is no farther than the farthest of a
 * full set. Return whether the set changed. */
static int note_separate(const search_job *job, query_state *s, hit item, double *limit) {
    size_t n = 0, worst = 0;
#define IS_APART(other) (llabs((other).row - item.row) > 2 * job->exclusion_zone)
    for (size_t i = 0; i < s->n_separate; i++)
        if (!IS_APART(s->separate[i]) && s->separate[i].distance <= item.distance) return 0;
    for (size_t i = 0; i < s->n_separate; i++)
        if (IS_APART(s->separate[i])) s->separate[n++] = s->separate[i];
#undef IS_APART
    s->separate[n++] = item;
    for (; n >= job->n_neighbors; worst = 0) {
        for (size_t i = 1; i < n; i++)
            worst = is_before(s->separate[worst], s->separate[i]) ? i : worst;
        *limit = MIN(*limit, s->separate[worst].distance);
        if (n == job->n_neighbors) break;
        s->separate[worst] = s->separate[--n];
    }
    s->n_separate = n;
    return 1;
}

/* Keep a measured row if it is wanted. Return whether it can lower the limit. */
INLINE int keep_neighbor(collector *c, size_t q, hit item) {
    query_state *s = &c->states[q];
    if (s->found.n == s->room && !make_room(c, s)) return 0;
    if (!keep_hit(&s->found, item) || !c->job->n_neighbors) return 0;
    int can_lower = s->found.n_wanted || note_separate(c->job, s, item, &s->found.last.distance);
    c->job->limits[q] = s->found.last.distance;
    return can_lower;
}

/* Lower a query's limit as far as its hits allow. */
INLINE void settle_limit(collector *c, size_t q) {
    hit_list *hits = &c->states[q].found;
    if (hits->n > hits->n_wanted + hits->n_wanted / 16) trim_hits(hits);
    c->job->limits[q] = hits->last.distance;
}

/* The first rows of a round that tell how tight the bounds are. */
enum { TIGHTNESS_ROWS = 8 };

/* Move the running mean of bound over distance. It is kept a little low, since a row
 * that is measured in vain costs more than one that waits. */
INLINE void note_tightness(query_state *s, double share) {
    if (share > 0 && share < 1)
        s->tightness += (0.95 * share - s->tightness) * (s->tightness ? 0.25 : 1);
}

INLINE void load_query(collector *c, size_t q) {
    const row_source *queries = &c->job->queries;
    if (c->loaded_query == q) return;
    c->loaded_query = q;
    c->query_has_length = read_row(queries, q, c->query) > 0;
}

/* Once all neighbours are as near as a row can be, only an earlier row can displace one.
 * The query must be loaded. */
INLINE void update_last_row(collector *c, query_state *s) {
    int is_empty = c->job->rows.normalization == UNIT_LENGTH && !c->query_has_length;
    if (s->found.last.distance <= (is_empty ? ORTHOGONAL : 0))
        s->last_row = MIN(s->last_row, (uint64_t)s->found.last.row);
}

/* So many bytes of rows are fetched ahead of the one that is being measured. */
enum { BYTES_AHEAD = 2048 };

/* Measure those of the first `count` waiting rows that are still within range.
 * Return how many proved near enough to matter. */
static size_t measure_waiting(collector *c, size_t q, size_t count) {
    const search_job *job = c->job;
    const row_source *rows = &job->rows;
    query_state *s = &c->states[q];
    size_t n_kept = 0, n_fetched = 0;
    const void *next = rows->values;
    size_t n_ahead = 1 + BYTES_AHEAD / (rows->n_features * rows->item_size + 128);
    uint64_t last_entry = make_entry(c->max_lower_bound[q], UINT32_MAX);
#define WAITING_ROW(i) ((uint64_t)c->row_ids[(uint32_t)s->waiting[i]])
#define IS_WANTED(i) (s->waiting[i] <= last_entry && WAITING_ROW(i) <= s->last_row)
    for (size_t i = 0; i < count && job->budgets[q] >= 0; i++) {
        for (; n_fetched < count && n_fetched <= i + n_ahead; n_fetched++)
            if (IS_WANTED(n_fetched)) next = prefetch_row(rows, WAITING_ROW(n_fetched));
        if (!IS_WANTED(i)) continue;
        uint64_t row = WAITING_ROW(i);
        load_query(c, q);
        double distance = job->p != 2 ? minkowski_distance(row_values(rows, row, c->scratch),
                                                           c->query, rows->n_features, job->p)
                                      : dense_distance(rows, row, c->query, c->query_has_length,
                                                       c->scratch, next);
        job->budgets[q]--;
        if (job->n_neighbors && distance > 0 && i < TIGHTNESS_ROWS)
            note_tightness(s, entry_value(s->waiting[i]) / (distance * job->scale));
        if (distance > job->limits[q]) continue;
        n_kept += keep_neighbor(c, q, (hit){distance, row});
        update_last_row(c, s);
        update_max_lower_bound(c, q);
        last_entry = make_entry(c->max_lower_bound[q], UINT32_MAX);
    }
#undef IS_WANTED
#undef WAITING_ROW
    settle_limit(c, q);
    update_max_lower_bound(c, q);
    return n_kept;
}

/* Forget the first `skip` waiting rows, and those that are out of range. */
static void drop_waiting(query_state *s, size_t skip, float max_bound) {
    uint64_t last_entry = make_entry(max_bound, UINT32_MAX);
    size_t n = 0;
    if (!isnan(max_bound))
        for (size_t i = skip; i < s->n_waiting; i++) {
            uint64_t entry = s->waiting[i];
            s->waiting[n] = entry;
            n += entry <= last_entry;
        }
    s->n_waiting = n;
}

/* Measure the most promising rows until the limit settles and half the room is free.
 * The last round goes on until no row waits. */
static void measure_round(collector *c, size_t q, int is_last) {
    query_state *s = &c->states[q];
    size_t k = c->job->n_neighbors, step = k ? k : c->max_waiting;
    if (k && s->found.n >= k) step = MIN(k, s->n_promising ? s->n_promising : 1 + k / 4);
    s->n_promising = 0;
    int is_settled = 0;
    while (s->n_waiting > (is_settled && !is_last ? c->max_waiting / 2 : 0)) {
        size_t count = MIN(step, s->n_waiting);
        select_least(s->waiting, s->n_waiting, count);
        size_t n_kept = measure_waiting(c, q, count);
        drop_waiting(s, count, c->max_lower_bound[q]);
        is_settled = c->job->limits[q] < INFINITY && (!is_last || 2 * n_kept <= count);
        step *= is_settled ? 4 : 2;
        step = MIN(step, c->max_waiting);
    }
    s->next_round = MIN(s->n_waiting + BLOCK_ROWS + 8 * k, c->max_waiting - BLOCK_ROWS);
}

/* Add a row if its bound is within range. There must be a call to end_block after at
 * most BLOCK_ROWS of these. */
INLINE void offer_row(query_state *s, float bound, float max_bound, uint32_t place) {
    s->waiting[s->n_waiting] = make_entry(bound, place);
    s->n_waiting += bound <= max_bound;
    s->n_promising += bound < max_bound * s->tightness;
}

INLINE void end_block(collector *c, size_t q) {
    const query_state *s = &c->states[q];
    if (s->n_waiting >= s->next_round || 4 * s->n_promising > c->job->n_neighbors)
        measure_round(c, q, 0);
}

/* Allocate the collector. Set each query's error and call update_max_lower_bound after this. */
static int open_collector(collector *c, const search_job *job, const int64_t *row_ids) {
    size_t n = job->queries.n_rows, k = job->n_neighbors;
    size_t width = job->rows.n_features;
    size_t n_separate = job->exclusion_zone ? k + 1 : 0;
    *c = (collector){.job = job,
                     .row_ids = row_ids,
                     .loaded_query = SIZE_MAX,
                     .max_waiting = 512 + 32 * MIN(k, 64) + 4 * k};
    c->states = allocate_scratch(n * sizeof(query_state));
    c->max_lower_bound = allocate_scratch(n * sizeof(float));
    c->query = allocate_scratch(width * sizeof(double));
    c->scratch = allocate_scratch(width * sizeof(double));
    /* The odd stride keeps the queries' lists from sharing a few sets of the cache. */
    size_t stride = c->max_waiting | 8;
    c->all_waiting = allocate_scratch(n * stride * sizeof(uint64_t));
    c->all_separate = allocate_scratch(n * n_separate * sizeof(hit));
    if (c->states) memset(c->states, 0, n * sizeof(query_state));
    if (!c->states || !c->max_lower_bound || !c->query || !c->scratch || !c->all_waiting ||
        !c->all_separate) {
        c->outcome = NO_MEMORY;
        return 0;
    }
    for (size_t q = 0; q < n; q++) {
        c->states[q].waiting = c->all_waiting + q * stride;
        c->states[q].found.n_wanted = job->exclusion_zone ? 0 : k;
        clear_hits(&c->states[q].found, job->limits[q]);
        c->states[q].last_row = job->rows.n_rows - 1;
        c->states[q].separate = c->all_separate + q * n_separate;
        c->states[q].next_round = MIN(BLOCK_ROWS + 2 * k, c->max_waiting - BLOCK_ROWS);
    }
    return 1;
}

/* Measure what still waits, write the answers that fit, and free the collector. */
static status close_collector(collector *c) {
    const search_job *job = c->job;
    size_t n_written = 0;
    for (size_t q = 0; c->states && q < job->queries.n_rows; q++) {
        hit_list *hits = &c->states[q].found;
        if (c->outcome == DONE) measure_round(c, q, 1);
        if (c->outcome != DONE || job->budgets[q] < 0) hits->n = 0;
        if (c->states[q].n_separate) drop_far_hits(hits);
        if (!sort_hits(hits)) c->outcome = NO_MEMORY;
        for (size_t i = 0; i < hits->n && n_written < job->capacity; i++, n_written++) {
            job->row_ids[n_written] = hits->items[i].row;
            job->distances[n_written] = hits->items[i].distance;
        }
        if (c->outcome == DONE) job->limits[q] = hits->last.distance;
        job->counts[q] = hits->n;
        free(hits->items);
    }
    free_scratch(c->states), free_scratch(c->max_lower_bound), free_scratch(c->query);
    free_scratch(c->scratch), free_scratch(c->all_waiting), free_scratch(c->all_separate);
    return c->outcome;
}

/* The plain search, from the products of each query with each of some rows. */
static status scan_products(const search_job *job, const int64_t *row_ids, size_t n_rows,
                            const double *products, const double *row_norms,
                            const double *query_norms) {
    collector c;
    if (open_collector(&c, job, row_ids))
        for (size_t q = 0; q < job->queries.n_rows; q++, products += n_rows) {
            c.states[q].error = 1e-30f; /* covers underflow on the way to float32 */
            update_max_lower_bound(&c, q);
            for (size_t first = 0; first < n_rows; first += BLOCK_ROWS) {
                size_t end = MIN(first + BLOCK_ROWS, n_rows);
                double largest = squared(c.max_lower_bound[q]) - query_norms[q];
                int64_t any_within = 0;
                /* Written so that NaN, from an overflow, lets a row pass. */
                for (size_t r = first; r < end; r++)
                    any_within |= !(row_norms[r] - 2 * products[r] > largest);
                if (!any_within) continue;
                for (size_t r = first; r < end; r++) {
                    double square = row_norms[r] - 2 * products[r];
                    if (square > largest) continue;
                    square += query_norms[q];
                    offer_row(&c.states[q], square > 0 ? sqrt(MIN(square, 1e36)) : 0,
                              c.max_lower_bound[q], r);
                }
                end_block(&c, q);
            }
        }
    return close_collector(&c);
}
