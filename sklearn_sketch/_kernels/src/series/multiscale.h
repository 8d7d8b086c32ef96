/* Project every window of a series, and count the projections above their thresholds.
 *
 * Directions lie in the vector lanes and samples are broadcast, so a short series fills
 * the vectors as well as a long one. No projection is ever written to memory.
 *
 * A window's samples are taken relative to its centre in float64, and only then rounded
 * to float32. So an offset costs no accuracy, and a flat window projects to exactly 0.
 * `real` is only the type of the output: the counting is compiled once, for both. */
#if REAL_BYTES == 4

/* Windows in a tile, whose differences stay in the first-level cache. */
enum { TILE_WINDOWS = 256 };
/* Eight independent sums keep the multipliers busy: STEP_WINDOWS windows, each with the
 * vectors that hold a block's directions. */
enum { DIRECTION_VECTORS = N_DIRECTIONS / LANES, STEP_WINDOWS = 8 / DIRECTION_VECTORS };
/* Differences are computed for a multiple of this many windows. */
enum { WINDOW_RUN = 8 };

/* The outer samples less the centre, for a tile of windows of one row of samples. */
typedef struct {
    float values[N_TAPS][TILE_WINDOWS];
    const double *centres;
    int64_t dilation;
} __attribute__((aligned(64))) window_tile;

/* Add 1 to the lanes of `counts` in which `values` exceeds `limits`. */
INLINE bit_vec count_above(bit_vec counts, vec values, vec limits) {
#if VECTOR_BYTES == 64
    /* Compilers would expand the mask to a vector first, which takes a third instruction. */
    __mmask16 above = _mm512_cmp_ps_mask((__m512)values, (__m512)limits, _CMP_GT_OQ);
    return (bit_vec)_mm512_mask_sub_epi32((__m512i)counts, above, (__m512i)counts,
                                          _mm512_set1_epi32(-1));
#else
    return counts - (bit_vec)(values > limits);
#endif
}

/* Fill `tile`, unless it holds these windows already. Samples further than `reach` from
 * a centre are outside the series, and so is the one at `reach`. */
static void load_windows(window_tile *restrict tile, const double *centres, size_t n_windows,
                         int64_t dilation, int64_t reach) {
    typedef double run __attribute__((vector_size(8 * WINDOW_RUN), may_alias, aligned(1)));
    typedef float rounded_run __attribute__((vector_size(4 * WINDOW_RUN), may_alias));
    if (tile->centres == centres && tile->dilation == dilation) return;
    tile->centres = centres;
    tile->dilation = dilation;
    int64_t shifts[N_TAPS];
    for (int i = 0; i < N_TAPS / 2; i++) {
        shifts[N_TAPS / 2 + i] = MIN((i + 1) * dilation, reach);
        shifts[N_TAPS / 2 - 1 - i] = -shifts[N_TAPS / 2 + i];
    }
    size_t t = 0;
    for (; t < n_windows; t += WINDOW_RUN) {
        UNROLL
        for (int tap = 0; tap < N_TAPS; tap++)
            *(rounded_run *)&tile->values[tap][t] = __builtin_convertvector(
                *(const run *)(centres + t + shifts[tap]) - *(const run *)(centres + t),
                rounded_run);
    }
    /* Windows beyond the end project to NaN, which exceeds no threshold. */
    while (t > n_windows) tile->values[0][--t] = NAN;
}

/* Add one block's counts over a tile. `tiles` has one entry for each channel. */
INLINE void count_tile(bit_vec *restrict totals, const window_tile *tiles, int n_channels,
                       size_t n_windows, const float *weights, const float *thresholds) {
    bit_vec counts[N_THRESHOLDS * DIRECTION_VECTORS];
    UNROLL
    for (int i = 0; i < N_THRESHOLDS * DIRECTION_VECTORS; i++) counts[i] = totals[i];
    for (size_t t = 0; t < n_windows; t += STEP_WINDOWS) {
        vec sums[STEP_WINDOWS][DIRECTION_VECTORS];
        UNROLL
        for (int w = 0; w < STEP_WINDOWS; w++) UNROLL
        for (int v = 0; v < DIRECTION_VECTORS; v++) sums[w][v] = (vec){0};
        for (int channel = 0; channel < n_channels; channel++) {
            UNROLL
            for (int tap = 0; tap < N_TAPS; tap++) {
                const float *row = weights + (channel * N_TAPS + tap) * N_DIRECTIONS;
                UNROLL
                for (int w = 0; w < STEP_WINDOWS; w++) UNROLL
                for (int v = 0; v < DIRECTION_VECTORS; v++)
                    sums[w][v] += AT(row + v * LANES) * tiles[channel].values[tap][t + w];
            }
        }
        UNROLL
        for (int w = 0; w < STEP_WINDOWS; w++) UNROLL
        for (int i = 0; i < N_THRESHOLDS * DIRECTION_VECTORS; i++)
            counts[i] =
                count_above(counts[i], sums[w][i % DIRECTION_VECTORS], AT(thresholds + i * LANES));
    }
    UNROLL
    for (int i = 0; i < N_THRESHOLDS * DIRECTION_VECTORS; i++) totals[i] = counts[i];
}

/* Count for every feature of one series. Row 2 * channel + source of `sources` starts
 * `spacing` after the one before, and has `reach` zeros or more on each side. */
static void count_series(uint32_t *counts, const multiscale_job *job, const double *sources,
                         size_t spacing, size_t length, int64_t reach, window_tile *tiles) {
    memset(counts, 0, job->n_blocks * BLOCK_FEATURES * sizeof *counts);
    for (int i = 0; i < 2 * MAX_CHANNELS; i++) tiles[i].centres = NULL;
    for (size_t first = 0; first < length; first += TILE_WINDOWS) {
        size_t n_windows = MIN((size_t)TILE_WINDOWS, length - first);
        for (size_t b = 0; b < job->n_blocks; b++) {
            const block_layout *block = job->layout + b;
            /* Blocks alternate between the sources, so each source keeps its own tiles. */
            window_tile *own = tiles + block->source * MAX_CHANNELS;
            int n = 0;
            for (; n < MAX_CHANNELS && block->channels[n] >= 0; n++) {
                const double *row = sources + (2 * block->channels[n] + block->source) * spacing;
                load_windows(own + n, row + first, n_windows, block->dilation, reach);
            }
            bit_vec *totals = (bit_vec *)(counts + b * BLOCK_FEATURES);
            const float *weights = job->weights + b * MAX_CHANNELS * N_TAPS * N_DIRECTIONS;
            const float *thresholds = job->thresholds + b * BLOCK_FEATURES;
            /* With a constant 1, the compiler keeps the weights in registers. */
            if (n == 1)
                count_tile(totals, own, 1, n_windows, weights, thresholds);
            else
                count_tile(totals, own, n, n_windows, weights, thresholds);
        }
    }
}

/* Write each channel of a series and its first difference, then zeros up to the width. */
static void load_sources(double *sources, size_t spacing, const multiscale_job *job, size_t row) {
    size_t length = job->lengths[row];
    for (size_t channel = 0; channel < job->n_channels; channel++) {
        const double *x = job->series + (row * job->n_channels + channel) * job->width;
        double *values = sources + 2 * channel * spacing, *steps = values + spacing;
        memcpy(values, x, length * sizeof *x);
        for (size_t t = 1; t < length; t++) steps[t] = x[t] - x[t - 1];
        for (size_t t = length; t < job->width; t++) values[t] = steps[t] = 0;
    }
}

INLINE double angle_of_share(size_t count, size_t length) {
    return asin(sqrt((double)count / length));
}

#endif

static status TYPED(multiscale_features)(const multiscale_job *job) {
    int64_t reach = 0;
    for (size_t b = 0; b < job->n_blocks; b++)
        if (job->layout[b].dilation > reach) reach = job->layout[b].dilation;
    reach = MIN(reach * (N_TAPS / 2), (int64_t)job->width);
    size_t margin = reach + WINDOW_RUN, spacing = job->width + margin;
    size_t source_bytes = (margin + 2 * job->n_channels * spacing) * sizeof(double);

    double *padded = allocate_scratch(source_bytes);
    window_tile *tiles = allocate_scratch(2 * MAX_CHANNELS * sizeof *tiles);
    uint32_t *counts = allocate_scratch(job->n_blocks * BLOCK_FEATURES * sizeof *counts);
    real *angles = TYPED(scratch)(job->n_features);
    status outcome = padded && tiles && counts && angles ? DONE : NO_MEMORY;
    if (outcome == DONE) memset(padded, 0, source_bytes);

    size_t tabulated_length = 0;
    for (size_t row = 0; outcome == DONE && row < job->n_series; row++) {
        size_t length = job->lengths[row];
        real *out = (real *)job->out + row * job->n_features;
        load_sources(padded + margin, spacing, job, row);
        count_series(counts, job, padded + margin, spacing, length, reach, tiles);
        if (length >= job->n_features) {
            for (size_t i = 0; i < job->n_features; i++) out[i] = angle_of_share(counts[i], length);
            continue;
        }
        /* There are fewer possible counts than features, so look their angles up. */
        if (length != tabulated_length)
            for (size_t count = 0; count <= length; count++)
                angles[count] = angle_of_share(count, length);
        tabulated_length = length;
        for (size_t i = 0; i < job->n_features; i++) out[i] = angles[counts[i]];
    }
    free_scratch(padded);
    free_scratch(tiles);
    free_scratch(counts);
    free_scratch(angles);
    return outcome;
}
