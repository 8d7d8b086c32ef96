/* A tight lower bound on a p-distance, from rough powers that take a vector at a time.
 * The true distance needs pow(), which is about thirty times as slow. */

/* Beyond this p the largest difference is as good a bound. */
#define MAX_ROUGH_POWER 1e4

/* After the root is taken, the two polynomials and float32 err by less than this share. */
#define ROUGH_MARGIN 1e-4

/* Raise sizes to the power p, as 2^(p log2 size). What would underflow becomes 0. The
 * polynomials interpolate log2(1 + m) and 2^f at the Chebyshev nodes of [0, 1]. */
INLINE vec rough_powers(vec sizes, float p) {
    int_vec bits = (int_vec)sizes;
    vec m = (vec)((bits & 0x7FFFFF) | 0x3F800000) - 1;
    vec log =
        (((0.04300496f * m - 0.1874886f) * m + 0.4094703f) * m - 0.70648645f) * m + 1.4414924f;
    log = log * m + __builtin_convertvector((bits >> 23) - 127, vec);
    vec biased = lesser(greater(log * p + 127, (vec){0}), (vec){0} + 200);
    int_vec whole = __builtin_convertvector(biased, int_vec);
    vec f = biased - __builtin_convertvector(whole, vec);
    vec power = (((0.01367031f * f + 0.051745f) * f + 0.24160436f) * f + 0.6929729f) * f + 1;
    return power * (vec)(whole << 23);
}

/* In units of the limit, a row is beyond it if its powers add up to over 1. Tell whether
 * a length can serve as that unit. */
INLINE int is_usable(double unit, double p) {
    return unit > 1e-280 && unit < 1e280 && p <= MAX_ROUGH_POWER;
}

/* One bit for each of LANES rows, given by column, that may be within `limit` of `y`. */
INLINE uint64_t lanes_within(const double *columns, const double *y, size_t n, double p,
                             double limit) {
    if (!is_usable(limit, p)) return UINT64_MAX;
    double scale = (1 - ROUGH_MARGIN) / limit;
    vec sums = {0};
    for (size_t j = 0; j < n; j++, columns += LANES) {
        float sizes[LANES];
        for (int lane = 0; lane < LANES; lane++) sizes[lane] = fabs(columns[lane] - y[j]) * scale;
        sums += rough_powers(AT(sizes), p);
    }
    return lanes_at_most(sums, 1);
}

/* Return a bound on the distance, or infinity once that is known to exceed `limit`. */
static double bound_by_powers(const double *x, const double *y, size_t n, double p, double limit) {
    double unit = is_usable(limit, p) ? limit : chebyshev_distance(x, y, n), total = 0;
    if (!is_usable(unit, p)) return chebyshev_distance(x, y, n);
    double scale = (1 - ROUGH_MARGIN) / unit;
    for (size_t first = 0; first < n; first += SLAB) {
        size_t count = MIN(SLAB, n - first);
        float sizes[SLAB];
        vec sums = {0};
        AT(sizes + (count - 1) / LANES * LANES) = sums;
        for (size_t i = 0; i < count; i++) sizes[i] = fabs(x[first + i] - y[first + i]) * scale;
        for (size_t i = 0; i < count; i += LANES) sums += rough_powers(AT(sizes + i), p);
        float sum = 0;
        for (int lane = 0; lane < LANES; lane++) sum += sums[lane];
        total += sum;
        if (total > 1 && unit >= limit) return INFINITY;
    }
    /* A sum this small may owe much to the rounding of sizes that underflow. */
    return total > 1e-20 ? unit * pow(total, 1 / p) : chebyshev_distance(x, y, n);
}
