/* True Minkowski distances between dense rows, for any p from 1 to infinity. */

/* Up to this whole p, multiplying is quicker than pow(). */
enum { MAX_WHOLE_POWER = 64 };

INLINE double largest_size(const double *x, size_t n) {
    /* Sizes are ordered as their bits are, and a maximum of integers vectorises. */
    int64_t largest = 0, bits;
    for (size_t i = 0; i < n; i++) {
        memcpy(&bits, x + i, 8);
        bits &= INT64_MAX;
        largest = bits > largest ? bits : largest;
    }
    double size;
    memcpy(&size, &largest, 8);
    return size;
}

static double sum_powers(const double *x, size_t n, double p) {
    double sum = 0;
    if (p > MAX_WHOLE_POWER || p != (int)p) {
        for (size_t i = 0; i < n; i++) sum += x[i] == 0 ? 0 : pow(fabs(x[i]), p);
        return sum;
    }
    for (size_t first = 0; first < n; first += SLAB) {
        size_t count = MIN(SLAB, n - first);
        double powers[SLAB], part;
        for (size_t i = 0; i < count; i++) powers[i] = fabs(x[first + i]);
        for (int bit = 30 - __builtin_clz((int)p); bit >= 0; bit--)
            for (size_t i = 0; i < count; i++)
                powers[i] *= (int)p >> bit & 1 ? powers[i] * fabs(x[first + i]) : powers[i];
        SUM_OVER(part, i, count, powers[i]);
        sum += part;
    }
    return sum;
}

/* The distance from a query that read_row has written. `scratch` holds one row. */
static double minkowski_distance(const row_source *rows, size_t row, const double *query, double p,
                                 double *scratch) {
    size_t n = rows->n_features;
    double sum;
    read_row(rows, row, scratch);
    if (p == 1) {
        SUM_OVER(sum, i, n, fabs(scratch[i] - query[i]));
        return sum;
    }
    for (size_t i = 0; i < n; i++) scratch[i] -= query[i];
    if (p == INFINITY) return largest_size(scratch, n);
    /* Unscaled, equal sums of whole numbers tie exactly. */
    sum = sum_powers(scratch, n, p);
    if (IS_SAFE_SUM(sum)) return pow(sum, 1 / p);
    double largest = largest_size(scratch, n);
    if (largest == 0 || largest == INFINITY) return largest;
    for (size_t i = 0; i < n; i++) scratch[i] /= largest;
    return largest * pow(sum_powers(scratch, n, p), 1 / p);
}
