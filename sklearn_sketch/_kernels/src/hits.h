/* Keep a query's nearest rows, and sort them by distance and then by row. */

typedef struct {
    double distance;
    int64_t row;
} hit;

/* Without branches, which would be mispredicted half the time. */
INLINE int is_before(hit a, hit b) {
    return (a.distance < b.distance) | ((a.distance == b.distance) & (a.row < b.row));
}

/* Insertion sorts up to so many hits. */
enum { FEW_HITS = 16 };

/* Sort hits of which each is near its place. `to` may be `from`. */
INLINE void insert_hits(const hit *from, size_t n, hit *to) {
    for (size_t i = 0, at; i < n; i++) {
        hit item = from[i];
        for (at = i; at && RARELY(item.distance <= to[at - 1].distance); at--) {
            if (!is_before(item, to[at - 1])) break;
            to[at] = to[at - 1];
        }
        to[at] = item;
    }
}

/* Put the hit of a given rank in its place, and all nearer ones before it. */
static void select_hit(hit *items, size_t n, size_t rank) {
    for (uint64_t state = n; n > FEW_HITS / 2;) {
        /* The rank is usually high, and so is the last of three. */
        size_t pick = draw_below(&state, n), n_before = 0;
        for (int i = 0; i < 2 && 2 * rank > n; i++) {
            size_t other = draw_below(&state, n);
            pick = is_before(items[pick], items[other]) ? other : pick;
        }
        hit pivot = items[pick];
        items[pick] = items[n - 1];
        for (size_t i = 0; i < n - 1; i++) {
            hit item = items[i];
            items[i] = items[n_before];
            items[n_before] = item;
            n_before += is_before(item, pivot);
        }
        items[n - 1] = items[n_before];
        items[n_before] = pivot;
        if (rank == n_before) return;
        if (rank < n_before)
            n = n_before;
        else
            items += n_before + 1, rank -= n_before + 1, n -= n_before + 1;
    }
    insert_hits(items, n, items);
}

/* The hits so far. A list that wants the nearest few holds some more, and drops those
 * together. For many neighbours that is several times as fast as a heap. */
typedef struct {
    hit *items;
    size_t n, n_wanted; /* the latter is 0 for all */
    size_t next_trim;
    hit last; /* only a hit before this one is wanted */
} hit_list;

/* The most items that a list for so many hits holds. */
INLINE size_t room_for_hits(size_t n_wanted) {
    return n_wanted + 1 + (n_wanted < FEW_HITS ? 0 : n_wanted / 2);
}

/* Empty a list, and let it want nothing farther than `limit`. */
INLINE void clear_hits(hit_list *hits, double limit) {
    hits->n = 0, hits->next_trim = hits->n_wanted, hits->last = (hit){limit, INT64_MAX};
}

INLINE int is_wanted(const hit_list *hits, hit item) { return is_before(item, hits->last); }

/* Drop the hits that have been displaced, and want none after the last that stays. */
static void trim_hits(hit_list *hits) {
    size_t k = hits->n_wanted;
    if (!k || hits->n < k + (hits->next_trim > k)) return;
    if (k < FEW_HITS) /* All but the newest are in order already. */
        insert_hits(hits->items, hits->n, hits->items);
    else
        select_hit(hits->items, hits->n, k - 1);
    hits->n = k, hits->next_trim = room_for_hits(k), hits->last = hits->items[k - 1];
}

/* Keep a hit if it is wanted, and tell whether it was. The list must have room. */
INLINE int keep_hit(hit_list *hits, hit item) {
    if (!is_wanted(hits, item)) return 0;
    hits->items[hits->n++] = item;
    if (hits->n == hits->next_trim) trim_hits(hits);
    return 1;
}

static int compare_hits(const void *a, const void *b) {
    return is_before(*(const hit *)b, *(const hit *)a) -
           is_before(*(const hit *)a, *(const hit *)b);
}

/* Buckets within buckets go only so deep. */
enum { MAX_BUCKET_DEPTH = 4, BUCKETS_PER_HIT = 3 };

/* Sort by dealing hits into buckets of equal width, by distance or else by row, until only
 * a few are out of order in any place. `spare` has room for n, and `ends` for all buckets
 * and one more. */
static void deal_hits(hit *items, size_t n, hit *spare, uint32_t *ends, int depth) {
    size_t n_sorted = 1;
    while (n_sorted < n && is_before(items[n_sorted - 1], items[n_sorted])) n_sorted++;
    if (n_sorted == n) return;
    double low = items[0].distance, high = low;
    for (size_t i = 1; i < n; i++)
        low = MIN(low, items[i].distance), high = MAX(high, items[i].distance);
    int by_row = low == high;
    if (by_row) {
        low = high = items[0].row;
        for (size_t i = 1; i < n; i++) low = MIN(low, items[i].row), high = MAX(high, items[i].row);
    }
    size_t n_buckets = BUCKETS_PER_HIT * n;
    double density = (n_buckets - 1) / (high - low);
    if (depth == MAX_BUCKET_DEPTH || !(density > 0 && density < INFINITY)) {
        qsort(items, n, sizeof(hit), compare_hits);
        return;
    }
#define BUCKET(item) (int64_t)(((by_row ? (item).row : (item).distance) - low) * density)
    uint32_t fullest = 0, sum = 0;
    memset(ends, 0, (n_buckets + 1) * sizeof(uint32_t));
    for (size_t i = 0; i < n; i++) {
        uint32_t count = ++ends[BUCKET(items[i]) + 1];
        fullest = MAX(fullest, count);
    }
    UNROLL
    for (size_t i = 1; i <= n_buckets; i++) ends[i] = sum += ends[i];
    for (size_t i = 0; i < n; i++) spare[ends[BUCKET(items[i])]++] = items[i];
    for (size_t first = 0, end; fullest > FEW_HITS && first < n; first = end) {
        for (end = first + 1; end < n && BUCKET(spare[end]) == BUCKET(spare[first]);) end++;
        if (end - first > FEW_HITS) deal_hits(spare + first, end - first, items, ends, depth + 1);
    }
#undef BUCKET
    insert_hits(spare, n, items);
}

/* Trim a list and sort it, several times as fast as qsort. Return 0 if there is no memory. */
static int sort_hits(hit_list *hits) {
    trim_hits(hits);
    size_t n = hits->n;
    if (n <= FEW_HITS) {
        insert_hits(hits->items, n, hits->items);
        return 1;
    }
    hit *spare = malloc(n * sizeof(hit) + (BUCKETS_PER_HIT * n + 1) * sizeof(uint32_t));
    if (!spare) return 0;
    deal_hits(hits->items, n, spare, (uint32_t *)(spare + n), 0);
    free(spare);
    return 1;
}
