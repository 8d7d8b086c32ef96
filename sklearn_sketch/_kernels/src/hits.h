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

/* Sort hits of which each is near its place. */
INLINE void insert_hits(hit *items, size_t n) {
    for (size_t i = 1; i < n; i++) {
        if (!RARELY(items[i].distance <= items[i - 1].distance)) continue;
        hit item = items[i];
        size_t at = i;
        for (; at && is_before(item, items[at - 1]); at--) items[at] = items[at - 1];
        items[at] = item;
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
    insert_hits(items, n);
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
        insert_hits(hits->items, hits->n);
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

/* Cells within cells go only so deep. */
enum { MAX_CELL_DEPTH = 4 };

/* A cell's number has two digits of so many bits, which gives some tens of cells to a hit. */
INLINE int digit_bits(size_t n_hits) { return MIN(15, (64 - __builtin_clzll(n_hits)) / 2 + 3); }

/* Sort by dealing hits into cells of equal width, by distance or else by row, and then
 * inserting the few that share a cell. `spare` has room for n, and `starts` for the values
 * of two digits. */
static void deal_hits(hit *items, size_t n, hit *spare, uint32_t *starts, int depth) {
    size_t n_sorted = 1;
    while (n_sorted < n && is_before(items[n_sorted - 1], items[n_sorted])) n_sorted++;
    if (n_sorted == n) return;
    double low = items[0].distance, high = low;
    /* Two at a time, since each step waits for the one before. */
    for (size_t i = n % 2; i < n; i += 2) {
        double a = items[i].distance, b = items[i + 1].distance;
        low = MIN(low, MIN(a, b)), high = MAX(high, MAX(a, b));
    }
    int by_row = low == high, bits = digit_bits(n);
    if (by_row) {
        low = high = items[0].row;
        for (size_t i = 1; i < n; i++) low = MIN(low, items[i].row), high = MAX(high, items[i].row);
    }
    uint32_t base = 1u << bits, *high_starts = starts + base;
    double density = (base * base - 1) / (high - low);
    if (depth == MAX_CELL_DEPTH || !(density > 0 && density < INFINITY)) {
        qsort(items, n, sizeof(hit), compare_hits);
        return;
    }
#define CELL(item) (uint32_t)(((by_row ? (item).row : (item).distance) - low) * density)
    memset(starts, 0, 2 * base * sizeof(uint32_t));
    for (size_t i = 0; i < n; i++) {
        uint32_t cell = CELL(items[i]);
        starts[cell & (base - 1)]++, high_starts[cell >> bits]++;
    }
    for (uint32_t digit = 0, low_sum = 0, high_sum = 0; digit < base; digit++) {
        uint32_t n_low = starts[digit], n_high = high_starts[digit];
        starts[digit] = low_sum, high_starts[digit] = high_sum;
        low_sum += n_low, high_sum += n_high;
    }
    for (size_t i = 0; i < n; i++) spare[starts[CELL(items[i]) & (base - 1)]++] = items[i];
    for (size_t i = 0; i < n; i++) items[high_starts[CELL(spare[i]) >> bits]++] = spare[i];
    /* A crowded cell would make insertion slow. */
    for (size_t first = 0, end; (end = first + FEW_HITS) < n; first = end) {
        uint32_t cell = CELL(items[first]);
        if (CELL(items[end]) != cell) continue;
        while (first && CELL(items[first - 1]) == cell) first--;
        while (end < n && CELL(items[end]) == cell) end++;
        deal_hits(items + first, end - first, spare, starts, depth + 1);
    }
#undef CELL
    insert_hits(items, n);
}

/* Trim a list and sort it, many times as fast as qsort. Return 0 if there is no memory. */
static int sort_hits(hit_list *hits) {
    trim_hits(hits);
    size_t n = hits->n;
    if (n <= FEW_HITS) {
        insert_hits(hits->items, n);
        return 1;
    }
    hit *spare = malloc(n * sizeof(hit) + (2 * sizeof(uint32_t) << digit_bits(n)));
    if (!spare) return 0;
    deal_hits(hits->items, n, spare, (uint32_t *)(spare + n), 0);
    free(spare);
    return 1;
}
