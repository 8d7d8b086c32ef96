/* Read rows of any dtype as float64, and normalise them. */

/* A sum of squares in this range has lost nothing to overflow or underflow. */
#define IS_SAFE_SUM(sum) ((sum) > 1e-280 && (sum) < 1e280)

/* Set `total` to the sum of `term` for i below n, in four vectors of partial sums. */
#define N_SUMS (VECTOR_BYTES / 2)
#define SUM_OVER(total, i, n, term)                                                              \
    do {                                                                                         \
        size_t done = 0;                                                                         \
        total = 0;                                                                               \
        if ((n) >= N_SUMS) {                                                                     \
            double partials[N_SUMS] = {0};                                                       \
            for (; done + N_SUMS <= (n); done += N_SUMS)                                         \
                for (size_t lane = 0; lane < N_SUMS; lane++) {                                   \
                    size_t i = done + lane;                                                      \
                    partials[lane] += (term);                                                    \
                }                                                                                \
            UNROLL                                                                               \
            for (int half = N_SUMS / 2; half; half /= 2)                                         \
                for (int lane = 0; lane < half; lane++) partials[lane] += partials[lane + half]; \
            total = partials[0];                                                                 \
        }                                                                                        \
        for (size_t i = done; i < (n); i++) total += (term);                                     \
    } while (0)

INLINE double squared(double x) { return x * x; }

/* From projection/reading.h, whose float64 form is compiled after this file. */
static void convert_f64(double *restrict to, const char *restrict from, size_t n, ptrdiff_t step,
                        element type);

INLINE void read_channel(const row_source *rows, const char *start, size_t n, double *out) {
    /* Within a kind, each `element` is twice as large as the one before. */
    element of_8_bytes = rows->kind == 'f'   ? FROM_FLOAT64
                         : rows->kind == 'i' ? FROM_INT64
                                             : FROM_UINT64;
    convert_f64(out, start, n, rows->item_step, of_8_bytes - 3 + __builtin_ctz(rows->item_size));
}

/* Scale by a power of two, which is exact, so that the largest value is near 1.
 * Return the exponent that undoes it. */
static int scale_near_one(double *x, size_t n) {
    double largest = 0;
    int exponent = 0;
    for (size_t i = 0; i < n; i++) largest = fabs(x[i]) > largest ? fabs(x[i]) : largest;
    if (largest == 0 || largest == INFINITY) return 0;
    frexp(largest, &exponent);
    for (size_t i = 0; i < n; i++) x[i] = ldexp(x[i], -exponent);
    return exponent;
}

/* Return the sum of squares, after removing the mean if asked. */
static double center_and_square(double *x, size_t n, int remove_mean) {
    double sum;
    if (remove_mean) {
        /* Subtracting the first value makes a constant channel exactly zero. */
        double first = x[0];
        SUM_OVER(sum, i, n, x[i] - first);
        double mean = sum / n;
        for (size_t i = 0; i < n; i++) x[i] = (x[i] - first) - mean;
    }
    SUM_OVER(sum, i, n, squared(x[i]));
    return sum;
}

/* Return a row whose values lie side by side as floats of `size` bytes, or else NULL.
 * Such rows are common, and can be used without a copy. */
INLINE const void *row_in_place(const row_source *rows, size_t row, size_t size) {
    int is_plain = rows->kind == 'f' && rows->item_size == size &&
                   rows->item_step == (ptrdiff_t)size && rows->n_channels == 1;
    return is_plain ? rows->values + (ptrdiff_t)row * rows->row_step : NULL;
}

/* Write a dense row, normalised. Return how many of its channels normalising did not
 * leave all zeros. */
static size_t read_row(const row_source *rows, size_t row, double *out) {
    size_t n = rows->n_features / rows->n_channels;
    int standardize = rows->normalization == STANDARDIZED;
    size_t n_with_length = rows->normalization == AS_GIVEN ? rows->n_channels : 0;
    const float *x = row_in_place(rows, row, sizeof(float));
    if (x && rows->normalization == UNIT_LENGTH) {
        double sum;
        SUM_OVER(sum, i, n, squared(x[i]));
        double factor = sum == 0 ? 0 : sqrt(1 / sum);
        for (size_t i = 0; i < n; i++) out[i] = x[i] * factor;
        return sum != 0;
    }
    for (size_t channel = 0; channel < rows->n_channels; channel++, out += n) {
        const char *start = rows->values + (ptrdiff_t)row * rows->row_step +
                            (ptrdiff_t)channel * rows->channel_step;
        read_channel(rows, start, n, out);
        if (rows->normalization == AS_GIVEN) continue;
        double sum = center_and_square(out, n, standardize);
        if (!IS_SAFE_SUM(sum)) {
            read_channel(rows, start, n, out);
            scale_near_one(out, n);
            sum = center_and_square(out, n, standardize);
        }
        if (sum == 0) continue;
        double factor = sqrt((standardize ? n : 1) / sum);
        for (size_t i = 0; i < n; i++) out[i] *= factor;
        n_with_length++;
    }
    return n_with_length;
}

/* Start to fetch a dense row, and return where it lies. The processor follows a longer one
 * by itself. */
INLINE const void *prefetch_row(const row_source *rows, size_t row) {
    const char *start = rows->values + (ptrdiff_t)row * rows->row_step;
    size_t n_bytes = MIN(rows->n_features / rows->n_channels * rows->item_size, 1024);
    if (rows->item_step == (ptrdiff_t)rows->item_size)
        for (size_t i = 0; i < n_bytes; i += 64) __builtin_prefetch(start + i, 0, 2);
    return start;
}

static void read_rows(const row_source *rows, const int64_t *row_ids, size_t n_rows,
                      const double *center, double scale, double *out, double *norms) {
    size_t n = rows->n_features;
    for (size_t r = 0; r < n_rows; r++, out += n) {
        if (r + 1 < n_rows) prefetch_row(rows, row_ids[r + 1]);
        read_row(rows, row_ids[r], out);
        for (size_t i = 0; i < n; i++) out[i] = (out[i] - center[i]) * scale;
        SUM_OVER(norms[r], i, n, squared(out[i]));
    }
}
