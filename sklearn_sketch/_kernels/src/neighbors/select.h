/* Partial sorting of 32-bit items by a float, and the order of rows that it gives. */

/* Join a float and an item in one integer that sorts by the float. */
INLINE uint64_t make_entry(float value, uint32_t item) {
    uint32_t bits;
    memcpy(&bits, &value, 4);
    bits ^= bits >> 31 ? 0xFFFFFFFFu : 0x80000000u;
    return (uint64_t)bits << 32 | item;
}

INLINE float entry_value(uint64_t entry) {
    uint32_t bits = entry >> 32;
    float value;
    bits ^= bits >> 31 ? 0x80000000u : 0xFFFFFFFFu;
    memcpy(&value, &bits, 4);
    return value;
}

/* Move the `count` least of n distinct entries to the front. This is quickselect, with
 * no branch on the entries, since such a branch would be mispredicted half the time. */
static void select_least(uint64_t *entries, size_t n, size_t count) {
    uint64_t state = n;
    while (count && count < n) {
        size_t pick = draw_below(&state, n), n_less = 0;
        if (count * 8 < n) /* A low pivot leaves less to do. */
            for (size_t i = 1; i < 6; i++)
                pick = entries[i * n / 6] < entries[pick] ? i * n / 6 : pick;
        uint64_t pivot = entries[pick];
        entries[pick] = entries[n - 1];
        for (size_t i = 0; i < n - 1; i++) {
            uint64_t entry = entries[i];
            entries[i] = entries[n_less];
            entries[n_less] = entry;
            n_less += entry < pivot;
        }
        entries[n - 1] = entries[n_less];
        entries[n_less] = pivot;
        if (count <= n_less) {
            n = n_less;
        } else {
            entries += n_less + 1;
            count -= n_less + 1;
            n -= n_less + 1;
        }
    }
}

/* Find the leading coordinate that varies most in an even sample of some rows. */
static size_t widest_coordinate(const float *leading, size_t n_leading, const uint64_t *entries,
                                size_t n) {
    double sums[MAX_LEADING] = {0}, squares[MAX_LEADING] = {0};
    size_t widest = 0;
    for (size_t i = 0; i < BLOCK_ROWS; i++) {
        const float *row =
            leading + (uint32_t)entries[i * n / BLOCK_ROWS] * (FIRST_LEADING + n_leading);
        for (size_t j = 0; j < n_leading; j++) sums[j] += row[j], squares[j] += squared(row[j]);
    }
    for (size_t j = 0; j < n_leading; j++) {
        squares[j] -= squared(sums[j]) / BLOCK_ROWS;
        if (squares[j] > squares[widest]) widest = j;
    }
    return widest;
}

/* Split as a k-d tree does. The left part is a power of two of blocks, so that each
 * node of the tree of boxes covers one cell. */
static void split_rows(const float *leading, size_t n_leading, uint64_t *entries, size_t n) {
    while (n > BLOCK_ROWS) {
        const float *column = leading + widest_coordinate(leading, n_leading, entries, n);
        for (size_t i = 0; i < n; i++) {
            uint32_t row = (uint32_t)entries[i];
            entries[i] = make_entry(column[row * (FIRST_LEADING + n_leading)], row);
        }
        size_t n_left = BLOCK_ROWS;
        while (2 * n_left < n) n_left *= 2;
        select_least(entries, n, n_left);
        split_rows(leading, n_leading, entries, n_left);
        entries += n_left;
        n -= n_left;
    }
}

static status order_rows(const float *floats, size_t n_rows, size_t n_leading, int64_t *order) {
    for (size_t i = 0; i < n_rows; i++) order[i] = i;
    if (n_leading) split_rows(floats + FIRST_LEADING, n_leading, (uint64_t *)order, n_rows);
    for (size_t i = 0; i < n_rows; i++) order[i] = (uint32_t)order[i];
    return DONE;
}
