/* Keep a query's hits, and sort them by distance and then by row. */

typedef struct {
    double distance;
    int64_t row;
} hit;

typedef struct {
    hit *items, *spare;
    size_t n, n_wanted; /* once so many are held, they form a heap with the worst on top */
    double limit;       /* the largest distance still wanted */
} hit_list;

INLINE int is_before(hit a, hit b) {
    return (a.distance < b.distance) | ((a.distance == b.distance) & (a.row < b.row));
}

static void sift_down(hit *heap, size_t n, size_t at, hit item) {
    for (size_t child; (child = 2 * at + 1) < n; at = child) {
        child += child + 1 < n && is_before(heap[child], heap[child + 1]);
        if (!is_before(item, heap[child])) break;
        heap[at] = heap[child];
    }
    heap[at] = item;
}

INLINE int is_wanted(const hit_list *hits, hit item) {
    return hits->n < hits->n_wanted ? item.distance <= hits->limit : is_before(item, *hits->items);
}

/* Keep a hit if it is wanted, and tell whether it was. */
INLINE int keep_hit(hit_list *hits, hit item) {
    if (!is_wanted(hits, item)) return 0;
    if (hits->n == hits->n_wanted) {
        sift_down(hits->items, hits->n, 0, item);
    } else {
        hits->items[hits->n++] = item;
        if (hits->n < hits->n_wanted) return 1;
        for (size_t at = hits->n / 2; at--;) sift_down(hits->items, hits->n, at, hits->items[at]);
    }
    hits->limit = hits->items->distance;
    return 1;
}

enum { FEW_HITS = 16, MAX_BUCKETS = 512 };

/* Distances are never negative, so their bits rise as they do. */
INLINE uint64_t sort_key(hit item, int by_row) {
    uint64_t bits;
    memcpy(&bits, &item.distance, 8);
    return by_row ? (uint64_t)item.row : bits;
}

/* Deal hits into buckets of equal ranges, and those again, until each bucket holds few.
 * A radius may hold most rows, and comparisons would then take longer than the search. */
static void deal_hits(hit *items, hit *spare, size_t n, int by_row) {
    uint64_t low = UINT64_MAX, high = 0;
    for (size_t i = 0; i < n; i++) {
        uint64_t key = sort_key(items[i], by_row);
        low = MIN(low, key), high = MAX(high, key);
    }
    if (low == high) {
        if (!by_row) deal_hits(items, spare, n, 1);
        return;
    }
    int shift = 0;
    while ((high - low) >> shift >= MIN(2 * n, MAX_BUCKETS)) shift++;
    size_t n_buckets = ((high - low) >> shift) + 1;
    uint32_t ends[MAX_BUCKETS + 1];
    memset(ends, 0, (n_buckets + 1) * sizeof *ends);
    for (size_t i = 0; i < n; i++) ends[((sort_key(items[i], by_row) - low) >> shift) + 1]++;
    for (size_t b = 0; b < n_buckets; b++) ends[b + 1] += ends[b];
    for (size_t i = 0; i < n; i++)
        spare[ends[(sort_key(items[i], by_row) - low) >> shift]++] = items[i];
    memcpy(items, spare, n * sizeof(hit));
    for (size_t b = 0, start = 0; b < n_buckets; start = ends[b++])
        if (ends[b] - start > FEW_HITS) deal_hits(items + start, spare, ends[b] - start, by_row);
}

static void sort_hits(hit_list *hits) {
    hit *items = hits->items;
    if (hits->n > FEW_HITS) deal_hits(items, hits->spare, hits->n, 0);
    for (size_t i = 1, at; i < hits->n; i++) {
        hit item = items[i];
        for (at = i; at && is_before(item, items[at - 1]); at--) items[at] = items[at - 1];
        items[at] = item;
    }
}
