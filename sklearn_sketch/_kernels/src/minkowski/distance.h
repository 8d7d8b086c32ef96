/* True Minkowski distances between dense rows, for any p from 1 to infinity. */

/* Up to this whole p, multiplying is quicker than pow(). */
enum { MAX_WHOLE_POWER = 64 };

/* Return a dense row as float64: where it lies if it can be used so, else in `scratch`. */
INLINE const double *row_values(const row_source *rows, size_t row, double *scratch) {
    if (rows->kind == 'f' && rows->item_size == 8 && rows->item_step == 8 &&
        rows->n_channels == 1 && rows->normalization == AS_GIVEN)
        return (const double *)(rows->values + (ptrdiff_t)row * rows->row_step);
    read_row(rows, row, scratch);
    return scratch;
}

INLINE double manhattan_distance(const double *x, const double *y, size_t n) {
    double sum;
    SUM_OVER(sum, i, n, fabs(x[i] - y[i]));
    return sum;
}

INLINE double chebyshev_distance(const double *x, const double *y, size_t n) {
    /* Sizes are ordered as their bits are, and a maximum of integers vectorises. */
    int64_t largest = 0, bits;
    double size;
    for (size_t i = 0; i < n; i++) {
        size = fabs(x[i] - y[i]);
        memcpy(&bits, &size, 8);
        largest = bits > largest ? bits : largest;
    }
    memcpy(&size, &largest, 8);
    return size;
}

/* The sum of (|x - y| / unit)^p. One copy of it gives every caller the same rounding. */
OUT_OF_LINE double sum_powers(const double *x, const double *y, size_t n, double unit, double p) {
    double sum = 0;
    for (size_t first = 0; first < n; first += SLAB) {
        size_t count = MIN(SLAB, n - first);
        double sizes[SLAB], powers[SLAB], part;
        for (size_t i = 0; i < count; i++)
            powers[i] = sizes[i] = fabs(x[first + i] - y[first + i]) / unit;
        if (p > MAX_WHOLE_POWER || p != (int)p)
            for (size_t i = 0; i < count; i++) powers[i] = sizes[i] ? pow(sizes[i], p) : 0;
        else
            for (int bit = 30 - __builtin_clz((int)p); bit >= 0; bit--)
                for (size_t i = 0; i < count; i++)
                    powers[i] *= (int)p >> bit & 1 ? powers[i] * sizes[i] : powers[i];
        SUM_OVER(part, i, count, powers[i]);
        sum += part;
    }
    return sum;
}

INLINE double minkowski_distance(const double *x, const double *y, size_t n, double p) {
    if (p == 1) return manhattan_distance(x, y, n);
    if (p == INFINITY) return chebyshev_distance(x, y, n);
    /* Unscaled, equal sums of whole numbers tie exactly. */
    double sum = sum_powers(x, y, n, 1, p);
    if (IS_SAFE_SUM(sum)) return pow(sum, 1 / p);
    double largest = chebyshev_distance(x, y, n);
    if (largest == 0 || largest == INFINITY) return largest;
    return largest * pow(sum_powers(x, y, n, largest, p), 1 / p);
}
