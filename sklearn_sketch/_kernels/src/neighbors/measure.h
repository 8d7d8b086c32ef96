/* The true distance between a query and a row.
 *
 * A pair must get the same bits here as in all_pairs.h, or ties and the edge of a radius
 * would depend on the route. So the order of a sum is fixed. Features are taken a SPAN at
 * a time. Feature j of a span joins chain j % N_CHAINS; the chains are added to the total
 * one after the other, and then the features that are left over. */
enum { SPAN = 256, N_CHAINS = 8 };

/* Above this cosine, 1 - cosine would cancel too many digits. */
#define NEARLY_PARALLEL 0.99

/* The distance between orthogonal unit rows. As in scikit-learn's cosine distance, a
 * row of zeros counts as orthogonal to every row. */
#define ORTHOGONAL 1.4142135623730951

#define WIDE_LANES (VECTOR_BYTES / 8)
typedef double wide_vec __attribute__((vector_size(VECTOR_BYTES), may_alias, aligned(1)));

INLINE wide_vec spread(double x) { return x - (wide_vec){0}; }

/* Add the products, or else the squared differences. Where a fused instruction exists it
 * is named, since a compiler might choose it in one loop and not in another. */
INLINE wide_vec add_terms(wide_vec sum, wide_vec x, wide_vec y, const int is_product) {
    if (!is_product) x = y = x - y;
#if VECTOR_BYTES == 64
    return _mm512_fmadd_pd(x, y, sum);
#elif VECTOR_BYTES == 32
    return _mm256_fmadd_pd(x, y, sum);
#elif defined(__aarch64__)
    __asm__("fmla %0.2d, %1.2d, %2.2d" : "+w"(sum) : "w"(x), "w"(y));
    return sum;
#else
    return sum + x * y;
#endif
}

/* A row's values side by side. They are standardised if the rows ask for that, but never
 * scaled to unit length. */
typedef struct {
    const void *values;
    int is_float32;
} flat_row;

INLINE flat_row flatten_row(const row_source *rows, size_t row, double *scratch) {
    const void *values;
    if (rows->normalization != STANDARDIZED) {
        if ((values = row_in_place(rows, row, sizeof(double)))) return (flat_row){values, 0};
        if ((values = row_in_place(rows, row, sizeof(float)))) return (flat_row){values, 1};
    }
    if (rows->normalization == UNIT_LENGTH)
        read_channel(rows, rows->values + (ptrdiff_t)row * rows->row_step, rows->n_features,
                     scratch);
    else
        read_row(rows, row, scratch);
    return (flat_row){scratch, 0};
}

INLINE double value_at(flat_row x, size_t j) {
    return x.is_float32 ? ((const float *)x.values)[j] : ((const double *)x.values)[j];
}

INLINE wide_vec values_at(flat_row x, size_t j) {
    if (!x.is_float32) return *(const wide_vec *)((const double *)x.values + j);
    const float *floats = (const float *)x.values + j;
#if VECTOR_BYTES == 64
    return _mm512_cvtps_pd(_mm256_loadu_ps(floats));
#elif VECTOR_BYTES == 32
    return _mm256_cvtps_pd(_mm_loadu_ps(floats));
#else
    return (wide_vec){floats[0], floats[1]};
#endif
}

/* Meanwhile fetch as much of the row at `next`, so that the sums hide the trip to memory. */
INLINE double sum_terms_of(flat_row x, flat_row y, size_t n, const int is_product,
                           const void *next) {
    double total = 0;
    size_t j = 0;
    while (j + N_CHAINS <= n) {
        wide_vec chains[N_CHAINS / WIDE_LANES] = {0};
        for (size_t end = MIN(j + SPAN, n); j + N_CHAINS <= end; j += N_CHAINS) {
            __builtin_prefetch((const void *)((uintptr_t)next + j * (8 >> x.is_float32)), 0, 2);
            UNROLL
            for (int i = 0; i < N_CHAINS; i += WIDE_LANES)
                chains[i / WIDE_LANES] = add_terms(chains[i / WIDE_LANES], values_at(x, j + i),
                                                   values_at(y, j + i), is_product);
        }
        UNROLL
        for (int i = 0; i < N_CHAINS; i++) total += chains[i / WIDE_LANES][i % WIDE_LANES];
    }
    wide_vec sum = spread(total);
    for (; j < n; j++)
        sum = add_terms(sum, spread(value_at(x, j)), spread(value_at(y, j)), is_product);
    return sum[0];
}

INLINE double sum_terms(flat_row x, const double *query, size_t n, const int is_product,
                        const void *next) {
    flat_row y = {query, 0};
    return x.is_float32 ? sum_terms_of((flat_row){x.values, 1}, y, n, is_product, next)
                        : sum_terms_of((flat_row){x.values, 0}, y, n, is_product, next);
}

/* Return a row's length, or NaN if its square is out of range. */
static double safe_length(flat_row x, size_t n) {
    flat_row floats = {x.values, 1}, doubles = {x.values, 0};
    double sum = x.is_float32 ? sum_terms_of(floats, floats, n, 1, x.values)
                              : sum_terms_of(doubles, doubles, n, 1, x.values);
    return IS_SAFE_SUM(sum) ? sqrt(sum) : NAN;
}

/* The distance where the plain sums would overflow, underflow or cancel. */
static double careful_distance(const row_source *rows, size_t row, const double *query,
                               int query_has_length, double *scratch) {
    size_t n = rows->n_features, n_with_length = read_row(rows, row, scratch);
    double sum;
    /* All varying rows are equally far from a constant one; rounding must not rank them. */
    if (rows->normalization == STANDARDIZED && !query_has_length)
        return sqrt((double)(n / rows->n_channels * n_with_length));
    if (rows->normalization == UNIT_LENGTH) {
        if (!n_with_length) return ORTHOGONAL;
        SUM_OVER(sum, i, n, scratch[i] * query[i]);
        if (sum < NEARLY_PARALLEL) return sqrt(2 - 2 * sum);
    }
    if (!memcmp(scratch, query, n * sizeof(double))) return 0;
    SUM_OVER(sum, i, n, squared(scratch[i] - query[i]));
    if (IS_SAFE_SUM(sum)) return sqrt(sum);
    for (size_t i = 0; i < n; i++) scratch[i] -= query[i];
    int exponent = scale_near_one(scratch, n);
    SUM_OVER(sum, i, n, squared(scratch[i]));
    return ldexp(sqrt(sum), exponent);
}

/* The distance from a query that read_row has written. `scratch` holds one row, and
 * `next` is where the next row to be measured starts. */
INLINE double dense_distance(const row_source *rows, size_t row, const double *query,
                             int query_has_length, double *scratch, const void *next) {
    size_t n = rows->n_features;
    flat_row x = flatten_row(rows, row, scratch);
    if (rows->normalization == UNIT_LENGTH) {
        /* By the cosine, rows without a common feature tie exactly. */
        double cosine = sum_terms(x, query, n, 1, next) / safe_length(x, n);
        if (cosine < NEARLY_PARALLEL) return sqrt(2 - 2 * cosine);
    } else if (query_has_length) {
        double sum = sum_terms(x, query, n, 0, next);
        if (IS_SAFE_SUM(sum)) return sqrt(sum);
    }
    return careful_distance(rows, row, query, query_has_length, scratch);
}
