/* Random numbers as functions of a key and a position; see ../streams.py.
 * The loops have no branches and no library calls, so that they vectorise. */

/* Word `position` of the SplitMix64 sequence from `key` (Steele, Lea, Flood 2014). */
INLINE uint64_t word(uint64_t key, uint64_t position) {
    uint64_t z = key + (position + 1) * 0x9E3779B97F4A7C15u;
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9u;
    z = (z ^ z >> 27) * 0x94D049BB133111EBu;
    return z ^ z >> 31;
}

INLINE double from_bits(uint64_t bits) {
    double value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

/* Exact below 2^52. Before AVX-512 no vector instruction converts 64-bit integers. */
INLINE double to_double(uint64_t small) { return from_bits(small | 0x4330000000000000u) - 0x1p52; }

/* log(x) = e log 2 + 2 artanh((m - 1) / (m + 1)) for x = 2^e m, m within a factor
 * sqrt(2) of 1. Ten terms of the series reach double precision. */
INLINE double log_below_one(double x) {
    uint64_t bits;
    memcpy(&bits, &x, sizeof bits);
    uint64_t minus_e = (0x3FF6A09E667F3BCDu - bits) >> 52;
    double m = from_bits(bits + (minus_e << 52));
    double s = (m - 1) / (m + 1), series = 0;
    UNROLL
    for (int n = 19; n > 0; n -= 2) series = series * (s * s) + 2.0 / n;
    return s * series - to_double(minus_e) * 0.6931471805599453;
}

/* Box-Muller: the low half of `bits` gives the radius, the high half the angle. */
INLINE void normal_pair(uint64_t bits, double *first, double *second) {
    static const double inverse_factorial[18] = {1,
                                                 1,
                                                 1 / 2.,
                                                 1 / 6.,
                                                 1 / 24.,
                                                 1 / 120.,
                                                 1 / 720.,
                                                 1 / 5040.,
                                                 1 / 40320.,
                                                 1 / 362880.,
                                                 1 / 3628800.,
                                                 1 / 39916800.,
                                                 1 / 479001600.,
                                                 1 / 6227020800.,
                                                 1 / 87178291200.,
                                                 1 / 1307674368000.,
                                                 1 / 20922789888000.,
                                                 1 / 355687428096000.};
    double uniform = (to_double(bits & 0xFFFFFFFFu) + 0.5) * 0x1p-32;
    double radius = sqrt(-2 * log_below_one(uniform));
    /* The Taylor series converge fast at a quarter of the angle; double it twice. */
    double quarter = (to_double(bits >> 32) + 0.5 - 0x1p31) * (0x1p-33 * 3.141592653589793);
    double minus_square = -quarter * quarter, c = 0, s = 0;
    UNROLL
    for (int n = 16; n >= 0; n -= 2) {
        c = c * minus_square + inverse_factorial[n];
        s = s * minus_square + inverse_factorial[n + 1];
    }
    s *= quarter;
    double half_c = c * c - s * s, half_s = 2 * s * c;
    *first = radius * (half_c * half_c - half_s * half_s);
    *second = radius * (2 * half_s * half_c);
}

/* Non-zero if the top 31 bits are below `threshold`; negative if the last bit is set. */
INLINE int32_t sign_of(uint32_t bits, uint32_t threshold) {
    return (1 - 2 * (int32_t)(bits & 1)) & -(int32_t)(bits >> 1 < threshold);
}

enum { SIGN_RUN = 256 };

/* Entries first .. first + n of one feature, n <= SIGN_RUN and `first` even. */
INLINE void uniform_run(uint32_t *restrict run, uint64_t feature_key, size_t first, size_t n) {
    for (size_t i = 0; i < (n + 1) / 2; i++) {
        uint64_t bits = word(feature_key, first / 2 + i);
        memcpy(run + 2 * i, &bits, sizeof bits);
    }
}

static void signs(int8_t *out, const int64_t *features, size_t n_features, size_t n_components,
                  uint64_t key, uint32_t threshold) {
    uint32_t run[SIGN_RUN];
    for (size_t j = 0; j < n_features; j++)
        for (size_t first = 0; first < n_components; first += SIGN_RUN) {
            size_t n = MIN(SIGN_RUN, n_components - first);
            uniform_run(run, word(key, features[j]), first, n);
            for (size_t i = 0; i < n; i++) out[i] = sign_of(run[i], threshold);
            out += n;
        }
}

/* Random bits for one band of a feature. The arithmetic is in 32 bits, which fills twice the
 * lanes; the multipliers are those of Wellons's "lowbias32". */
INLINE uint32_t band_bits(uint32_t low, uint32_t high, uint32_t band) {
    uint32_t z = low + band * 0x9E3779B9u;
    z = ((z ^ z >> 16) * 0x7FEB352Du) ^ high;
    return (z ^ z >> 15) * 0x846CA68Bu;
}

/* A uniform draw from range(n), from those bits. */
INLINE uint32_t band_draw(uint32_t low, uint32_t high, uint32_t band, uint32_t n,
                          const int n_is_short) {
    uint32_t z = band_bits(low, high, band);
    /* The same number; compilers vectorise the 64-bit product poorly. */
    if (n_is_short) return ((z >> 16) * n + ((z & 0xFFFF) * n >> 16)) >> 16;
    return (uint64_t)z * n >> 32;
}
