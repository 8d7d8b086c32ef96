/* The state of a search, and how a row becomes a hit. */

/* A row's sum is 0 until a list touches it, and then twice its shares plus 1. Once the row has
 * been offered as a hit it is OFFERED, and no list can lift it above half of that. */
#define OFFERED (-3 * (INT64_C(1) << 61) + 1)
#define IS_OFFERED(sum) ((sum) < OFFERED / 2)

/* Rows that are asked of the memory before the first of them is measured. */
enum { FETCHED_TOGETHER = 16 };

typedef struct {
    inverted_lists lists;
    csr_rows rows;
    query query;
    hit_list hits;
    hit_list leaders; /* of one list: minus the sum as the distance, and the place as the row */
    int64_t *sums;    /* by place; all 0 between queries */
    uint32_t *touched, *candidates; /* places */
    size_t n_touched;
    size_t measure_cost; /* of an average row */
    size_t n_leaders;    /* that may still be measured */
    size_t work[N_WORK_COUNTS];
    int is_damaged;
} searcher;

/* The p-th power of the limit. */
INLINE double max_power(const searcher *s, int p) {
    return p == 2 ? s->hits.last.distance * s->hits.last.distance : s->hits.last.distance;
}

static entries entries_at(searcher *s, size_t place) {
    entries row = {0};
    s->is_damaged |= !find_entries(&s->rows, s->lists.row_ids[place], &row);
    return row;
}

/* Offer a row as a hit, given the sum of all its shares. Tell whether it was kept. */
INLINE int offer(searcher *s, size_t place, int64_t sum, int p) {
    double size = s->lists.sizes[place], total = s->query.size + size;
    double power = total - 2 * overlap_of(&s->query, sum, size, p);
    hit item = {0, s->lists.row_ids[place]};
    s->work[ROWS_MEASURED]++;
    if (power >= NEARLY_EQUAL * total && total < INFINITY)
        item.distance = p == 2 ? sqrt(power) : power;
    else if (is_wanted(&s->hits, item)) /* Enough earlier copies of the query end the race. */
        item.distance = distance_by_difference(s->query.row, entries_at(s, place), p);
    return keep_hit(&s->hits, item);
}

/* Offer a touched row, whatever lists are still to come. */
static void measure(searcher *s, size_t place) {
    entries row = entries_at(s, place);
    s->sums[place] = OFFERED;
    if (s->lists.p == 2)
        offer(s, place, sum_shares(&s->query, row, s->lists.sizes[place], 2), 2);
    else
        offer(s, place, sum_shares(&s->query, row, s->lists.sizes[place], 1), 1);
}

/* Measure the first n candidates. Each is three trips to memory away, which are made together. */
static void measure_candidates(searcher *s, size_t n) {
    for (const uint32_t *places = s->candidates, *end = places + n; places < end; places += n) {
        n = MIN(end - places, FETCHED_TOGETHER);
        for (size_t i = 0; i < n; i++) __builtin_prefetch(s->lists.row_ids + places[i]);
        for (size_t i = 0; i < n; i++) {
            entries row = entries_at(s, places[i]);
            for (size_t j = 0; j < MIN(row.n, 16); j += 8)
                __builtin_prefetch(row.columns + j), __builtin_prefetch(row.values + j);
        }
        for (size_t i = 0; i < n; i++) measure(s, places[i]);
    }
}
