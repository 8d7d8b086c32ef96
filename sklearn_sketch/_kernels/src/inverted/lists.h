/* What the lists hold, and how they are filled. */

/* The entries of one sparse row. */
typedef struct {
    const int64_t *columns;
    const double *values;
    size_t n;
} entries;

/* Find a row's entries, or return 0 if they do not lie within the arrays. */
INLINE int find_entries(const csr_rows *rows, uint64_t row, entries *found) {
    if (row >= rows->n_rows) return 0;
    uint64_t start = rows->indptr[row], end = rows->indptr[row + 1];
    if (start > end || end > rows->n_values) return 0;
    *found = (entries){rows->indices + start, rows->values + start, end - start};
    return 1;
}

/* The power of two whose square divides `size` to at least 1/2 and less than 2. */
INLINE double scale_of(double size) {
    uint64_t bits;
    memcpy(&bits, &size, 8);
    bits = ((bits >> 53) + 512) << 52;
    memcpy(&size, &bits, 8);
    return size;
}

/* What turns a row's values into those of its postings. */
INLINE double factor_of(double size, int p) {
    return size == INFINITY ? 0 : p == 2 ? 1 / scale_of(size) : 1;
}

/* A column's tier rises by one each time that its list halves. */
INLINE size_t tier_of(const inverted_lists *lists, uint64_t length) {
    size_t tier = __builtin_clzll(length | 1) - __builtin_clzll(lists->n_rows);
    return MIN(tier, N_TIERS - 1);
}

status fill_inverted_lists(const inverted_lists *lists, const csr_rows *rows, size_t first,
                           size_t stop, int64_t *cursors) {
    for (size_t place = first; place < stop; place++) {
        entries row;
        if (!find_entries(rows, lists->row_ids[place], &row)) return BAD_OPERATOR;
        double size = lists->sizes[place], parts[N_TIERS] = {0}, tail = 0;
        double factor = factor_of(size, lists->p);
        for (size_t i = 0; i < row.n; i++) {
            uint64_t list = row.columns[i];
            if (list >= lists->n_columns) return BAD_OPERATOR;
            uint64_t at = cursors[list]++;
            if (at >= lists->n_postings) return BAD_OPERATOR;
            double value = row.values[i] * factor;
            lists->places[at] = place;
            lists->values[at] = value;
            parts[tier_of(lists, lists->starts[list + 1] - lists->starts[list])] +=
                lists->p == 2 ? value * value : fabs(value);
        }
        for (size_t tier = 0; tier < N_TIERS; tier++) {
            tail += parts[tier];
            double steps = TAIL_STEPS * (lists->p == 2 ? sqrt(tail) : tail ? tail / size : 0);
            lists->tails[tier * lists->n_rows + place] = 1 + (int)MIN(steps, UINT8_MAX - 1);
        }
    }
    return DONE;
}
