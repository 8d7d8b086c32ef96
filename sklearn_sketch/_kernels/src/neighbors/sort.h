/* Neighbours in order: by distance, and then by row. */

typedef struct {
    double distance;
    int64_t row;
} neighbor;

/* Without branches, which would be mispredicted half the time. */
INLINE int is_before(neighbor a, neighbor b) {
    return (a.distance < b.distance) | ((a.distance == b.distance) & (a.row < b.row));
}

/* Put `item` in place of the root of a heap that has its worst neighbour on top. */
static void replace_worst(neighbor *heap, size_t n, neighbor item) {
    size_t at = 0, child;
    while ((child = 2 * at + 1) < n) {
        if (child + 1 < n) child += is_before(heap[child], heap[child + 1]);
        if (!is_before(item, heap[child])) break;
        heap[at] = heap[child];
        at = child;
    }
    heap[at] = item;
}

static void push_neighbor(neighbor *heap, size_t n, neighbor item) {
    for (; n && is_before(heap[(n - 1) / 2], item); n = (n - 1) / 2) heap[n] = heap[(n - 1) / 2];
    heap[n] = item;
}

static int compare_neighbors(const void *a, const void *b) {
    return is_before(*(const neighbor *)b, *(const neighbor *)a) -
           is_before(*(const neighbor *)a, *(const neighbor *)b);
}

/* Insertion sorts up to so many neighbours. Buckets within buckets go only so deep. */
enum { FEW_NEIGHBORS = 16, MAX_BUCKET_DEPTH = 4, BUCKETS_PER_NEIGHBOR = 3 };

/* Deal neighbours into buckets of equal width, by distance or else by row, until only a
 * few are out of order in any place. `spare` has room for n, and `ends` for all buckets
 * and one more. */
static void deal_neighbors(neighbor *items, size_t n, neighbor *spare, uint32_t *ends, int depth) {
    double low = items[0].distance, high = low;
    for (size_t i = 1; i < n; i++) {
        low = MIN(low, items[i].distance);
        high = items[i].distance > high ? items[i].distance : high;
    }
    size_t n_sorted = 1;
    while (n_sorted < n && is_before(items[n_sorted - 1], items[n_sorted])) n_sorted++;
    if (n_sorted == n) return;
    int by_row = low == high;
    if (by_row) {
        low = high = items[0].row;
        for (size_t i = 1; i < n; i++)
            low = MIN(low, items[i].row), high = items[i].row > high ? items[i].row : high;
    }
    size_t n_buckets = BUCKETS_PER_NEIGHBOR * n;
    double density = (n_buckets - 1) / (high - low);
    if (depth == MAX_BUCKET_DEPTH || !(density > 0 && density < INFINITY)) {
        qsort(items, n, sizeof(neighbor), compare_neighbors);
        return;
    }
#define BUCKET(item) (int64_t)(((by_row ? (item).row : (item).distance) - low) * density)
    size_t fullest = 0;
    memset(ends, 0, (n_buckets + 1) * sizeof(uint32_t));
    memcpy(spare, items, n * sizeof(neighbor));
    for (size_t i = 0; i < n; i++) ends[BUCKET(spare[i]) + 1]++;
    for (size_t i = 1, sum = 0; i <= n_buckets; i++) {
        fullest = ends[i] > fullest ? ends[i] : fullest;
        ends[i] = sum += ends[i];
    }
    for (size_t i = 0; i < n; i++) items[ends[BUCKET(spare[i])]++] = spare[i];
    for (size_t first = 0, end; fullest > FEW_NEIGHBORS && first < n; first = end) {
        for (end = first + 1; end < n && BUCKET(items[end]) == BUCKET(items[first]);) end++;
        if (end - first > FEW_NEIGHBORS)
            deal_neighbors(items + first, end - first, spare, ends, depth + 1);
    }
#undef BUCKET
}

/* Several times as fast as qsort. Return 0 if there is no memory. */
static int sort_neighbors(neighbor *items, size_t n) {
    if (n > FEW_NEIGHBORS) {
        neighbor *spare = allocate_scratch(n * sizeof(neighbor) +
                                           (BUCKETS_PER_NEIGHBOR * n + 1) * sizeof(uint32_t));
        if (!spare) return 0;
        deal_neighbors(items, n, spare, (uint32_t *)(spare + n), 0);
        free_scratch(spare);
    }
    for (size_t i = 1, at; i < n; i++) {
        neighbor item = items[i];
        if (item.distance > items[i - 1].distance) continue;
        for (at = i; at && is_before(item, items[at - 1]); at--) items[at] = items[at - 1];
        items[at] = item;
    }
    return 1;
}
