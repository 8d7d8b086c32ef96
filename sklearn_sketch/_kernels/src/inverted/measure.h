/* The distance between a query and a row.
 *
 * Its p-th power is size(q) + size(x) - 2 overlap, where a size is the sum of |value|^p. Each
 * common column adds to the overlap: q x for p = 2, and for p = 1 the smaller of |q| and |x| if
 * their signs agree. These shares are summed as integers, so the order does not matter: a pair
 * gets the same distance from the lists and from the row, and in every index that holds the row. */

/* The integers in the overlap of two rows of size 1. No sum reaches 2^60. */
#define RESOLUTION 0x1p58

/* Below this share of the sizes, subtracting the overlap would cancel too many digits. */
#define NEARLY_EQUAL 0.01

/* With so many slots for each term, few other columns meet a full one. */
enum { SLOTS_PER_TERM = 16 };

/* A column that the query shares with some row. */
typedef struct {
    int64_t column;
    double weight, cap;   /* see share_of */
    size_t start, length; /* of its list */
    double rest;          /* the query's size in this term and all later ones */
    size_t rest_length;   /* the length of their lists together */
} term;

typedef struct {
    entries row;
    double size, unit; /* the overlap that an integer stands for, with a row of size 1 */
    term *terms;       /* the shortest list first */
    size_t n_terms;
    uint32_t *slots; /* a hash table of the terms, counted from 1 */
    int slot_bits;
} query;

/* `value` is as the lists hold it. */
INLINE int64_t share_of(const term *t, double value, int p) {
    double share = t->weight * value;
    if (p == 2) return (int64_t)share;
    /* As written, none of this needs a branch, which mixed signs would make slow. */
    share = MIN(share, t->cap), share = MAX(share, -t->cap);
    int64_t whole = (int64_t)share;
    return MAX(whole, 0);
}

INLINE double overlap_of(const query *q, int64_t sum, double size, int p) {
    return sum * (p == 2 ? q->unit * scale_of(size) : q->unit);
}

/* The slot that holds a column's term, or else the empty one that it would take. */
INLINE uint32_t *find_slot(const query *q, int64_t column) {
    size_t slot = (uint64_t)column * 0x9E3779B97F4A7C15u >> (64 - q->slot_bits);
    while (q->slots[slot] && q->terms[q->slots[slot] - 1].column != column)
        slot = (slot + 1) & (((size_t)1 << q->slot_bits) - 1);
    return q->slots + slot;
}

static int compare_terms(const void *a, const void *b) {
    const term *x = a, *y = b;
    return x->length != y->length ? (x->length > y->length) - (x->length < y->length)
                                  : (x->column > y->column) - (x->column < y->column);
}

static int count_slot_bits(size_t n_terms) {
    return 64 - __builtin_clzll(SLOTS_PER_TERM * n_terms | 1);
}

/* Find the query's columns in the index, and put the shortest list first. An empty term
 * follows the last. Return 0 if a list does not lie within the arrays. */
static int find_terms(query *q, const inverted_lists *lists) {
    double scale = scale_of(q->size);
    q->unit = (lists->p == 2 ? scale : scale * scale) / RESOLUTION;
    term *t = q->terms;
    for (size_t i = 0; i < q->row.n && q->size < INFINITY; i++) {
        int64_t column = q->row.columns[i];
        size_t list = COUNT_WHILE(lists->columns, lists->n_columns, item < column);
        if (list == lists->n_columns || lists->columns[list] != column) continue;
        uint64_t start = lists->starts[list], end = lists->starts[list + 1];
        if (start > end || end > lists->n_postings) return 0;
        double value = q->row.values[i];
        *t++ = (term){column,
                      .weight = (lists->p == 2 ? value : copysign(1, value)) / q->unit,
                      .cap = fabs(value) / q->unit,
                      .start = start,
                      .length = end - start,
                      .rest = lists->p == 2 ? value * value : fabs(value)};
    }
    q->n_terms = t - q->terms;
    qsort(q->terms, q->n_terms, sizeof(term), compare_terms);
    q->slot_bits = count_slot_bits(q->n_terms);
    memset(q->slots, 0, sizeof(uint32_t) << q->slot_bits);
    for (*t = (term){0}; t > q->terms; t--) {
        t[-1].rest += t->rest;
        t[-1].rest_length = t[-1].length + t->rest_length;
        *find_slot(q, t[-1].column) = t - q->terms;
    }
    return 1;
}

/* Return the sum that all the query's lists together would give a row. */
INLINE int64_t sum_shares(const query *q, entries row, double size, int p) {
    double factor = factor_of(size, p);
    int64_t sum = 0;
    for (size_t i = 0; i < row.n; i++) {
        uint32_t found = *find_slot(q, row.columns[i]);
        if (found) sum += share_of(q->terms + found - 1, row.values[i] * factor, p);
    }
    return sum;
}

/* Walk two rows together, and return the size of their difference times `factor`. */
static double size_of_difference(entries a, entries b, double factor, int p) {
    double sum = 0;
    for (size_t i = 0, j = 0; i < a.n || j < b.n;) {
        int in_a = j == b.n || (i < a.n && a.columns[i] <= b.columns[j]);
        int in_b = i == a.n || (j < b.n && b.columns[j] <= a.columns[i]);
        double gap = ((in_a ? a.values[i++] : 0) - (in_b ? b.values[j++] : 0)) * factor;
        sum += p == 2 ? gap * gap : fabs(gap);
    }
    return sum;
}

/* The distance of rows that are nearly equal, or whose sizes are out of range. */
static double distance_by_difference(entries a, entries b, int p) {
    double sum = size_of_difference(a, b, 1, p);
    if (p == 1) return sum;
    if (sum > 1e-280 && sum < 1e280) return sqrt(sum);
    double factor = sum > 1 ? 0x1p-600 : 0x1p600;
    return sqrt(size_of_difference(a, b, factor, p)) / factor;
}
