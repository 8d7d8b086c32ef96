/* The inverse FFTs of overlap-save, with one component in each vector lane.
 *
 * Such a transform needs no shuffles, and each of its results is a run of components of
 * one window, as the output holds them. That makes it several times as fast as a
 * library's FFTs followed by a transposition. */
#if REAL_BYTES == 4

typedef struct {
    vec re, im;
} complex_vec;

INLINE complex_vec complex_sum(complex_vec a, complex_vec b) {
    return (complex_vec){a.re + b.re, a.im + b.im};
}

INLINE complex_vec complex_difference(complex_vec a, complex_vec b) {
    return (complex_vec){a.re - b.re, a.im - b.im};
}

INLINE complex_vec complex_product(complex_vec a, const float *factor) {
    return (complex_vec){a.re * factor[0] - a.im * factor[1], a.re * factor[1] + a.im * factor[0]};
}

/* The unscaled inverse transform of n values, in place, by decimation in frequency. The
 * result is in bit-reversed order. Root number `step` is exp(2 pi i / n). Each pass does
 * two radix-2 stages, and the recursion keeps the later passes in cache. */
static void inverse_fft(complex_vec *x, size_t n, const float *roots, size_t step) {
    if (n == 2) {
        complex_vec a = x[0], b = x[1];
        x[0] = complex_sum(a, b);
        x[1] = complex_difference(a, b);
        return;
    }
    size_t quarter = n / 4;
    for (size_t t = 0; t < quarter; t++) {
        complex_vec *a = x + t, *b = a + quarter, *c = b + quarter, *d = c + quarter;
        complex_vec even_sum = complex_sum(*a, *c), even_difference = complex_difference(*a, *c);
        complex_vec odd_sum = complex_sum(*b, *d);
        /* i (b - d) */
        complex_vec turned = {d->im - b->im, b->re - d->re};
        *a = complex_sum(even_sum, odd_sum);
        *b = complex_product(complex_difference(even_sum, odd_sum), roots + 2 * (2 * t * step));
        *c = complex_product(complex_sum(even_difference, turned), roots + 2 * (t * step));
        *d = complex_product(complex_difference(even_difference, turned),
                             roots + 2 * (3 * t * step));
    }
    for (int part = 0; quarter > 1 && part < 4; part++)
        inverse_fft(x + part * quarter, quarter, roots, 4 * step);
}

/* Write one pair of blocks' results for up to LANES components, starting with `first`. */
static void correlate_pair(const correlation_job *job, size_t pair, size_t first,
                           complex_vec *restrict work, const uint32_t *bit_reversed) {
    size_t size = job->size, k = job->n_components, group = first / GROUP_COMPONENTS;
    const float *block = job->blocks + pair * size * 2;
    const float *spectra =
        job->spectra + group * size * 2 * GROUP_COMPONENTS + first % GROUP_COMPONENTS;
    for (size_t t = 0; t < size; t++, spectra += 2 * GROUP_COMPONENTS)
        work[t] = complex_product((complex_vec){AT(spectra), AT(spectra + GROUP_COMPONENTS)},
                                  block + 2 * t);
    inverse_fft(work, size, job->roots, 1);

    float *out = job->out + 2 * pair * job->n_windows * k + first;
    float *second_out = out + job->n_windows * k;
    for (size_t w = 0; w < job->n_windows; w++, out += k, second_out += k) {
        const complex_vec *result = work + bit_reversed[w * job->stride];
        if (first + LANES <= k) {
            AT(out) = result->re;
            AT(second_out) = result->im;
            continue;
        }
        UNROLL
        for (size_t lane = 0; lane < LANES - 1; lane++) {
            if (first + lane == k) break;
            out[lane] = result->re[lane];
            second_out[lane] = result->im[lane];
        }
    }
}

static status correlate_blocks(const correlation_job *job) {
    complex_vec *work = allocate_scratch(job->size * sizeof *work);
    uint32_t *bit_reversed = allocate_scratch(job->size * sizeof *bit_reversed);
    status outcome = work && bit_reversed ? DONE : NO_MEMORY;
    if (outcome == DONE) {
        bit_reversed[0] = 0;
        for (size_t t = 1; t < job->size; t++)
            bit_reversed[t] = bit_reversed[t / 2] / 2 + t % 2 * (job->size / 2);
        for (size_t pair = 0; pair < job->n_pairs; pair++)
            for (size_t first = 0; first < job->n_components; first += LANES)
                correlate_pair(job, pair, first, work, bit_reversed);
    }
    free_scratch(work);
    free_scratch(bit_reversed);
    return outcome;
}

#endif
