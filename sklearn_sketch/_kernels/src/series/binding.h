/* The time series kernels as Python functions. */
static const series_kernels *const series_tables[][2] = ALL_TABLES(series);

/* Tell whether every length and every block stays within the series. */
static int multiscale_job_is_sound(const multiscale_job *job) {
    int sound = job->width < INT32_MAX;
    for (size_t row = 0; row < job->n_series; row++)
        sound &= job->lengths[row] >= 1 && job->lengths[row] <= (int64_t)job->width;
    for (size_t b = 0; b < job->n_blocks; b++) {
        const block_layout *block = job->layout + b;
        sound &= block->source == 0 || block->source == 1;
        sound &= block->dilation >= 1 && block->dilation < INT32_MAX;
        /* Without a channel, nothing would mark the windows beyond the end. */
        sound &= block->channels[0] >= 0;
        for (int i = 0; i < MAX_CHANNELS; i++)
            sound &= block->channels[i] < (int64_t)job->n_channels;
    }
    return sound;
}

FUNCTION(multiscale_features) {
    PyObject *series_in, *lengths_in, *layout_in, *weights_in, *thresholds_in, *out_in;
    PARSE("OOOOOO", &series_in, &lengths_in, &layout_in, &weights_in, &thresholds_in, &out_in);
    const Py_buffer *series = borrow(&c, series_in, 3, "d", 8, 0);
    const Py_buffer *lengths = borrow_indices(&c, lengths_in);
    const Py_buffer *layout = borrow(&c, layout_in, 2, "lq", 8, 0);
    const Py_buffer *weights = borrow(&c, weights_in, 4, "f", 4, 0);
    const Py_buffer *thresholds = borrow(&c, thresholds_in, 3, "f", 4, 0);
    const Py_buffer *out = borrow(&c, out_in, 2, "fd", 0, PyBUF_WRITABLE);
    if (c.failed) return finish(&c, DONE);

    Py_ssize_t n_series = series->shape[0], n_blocks = layout->shape[0];
    multiscale_job job = {
        .series = series->buf,
        .lengths = lengths->buf,
        .layout = layout->buf,
        .weights = weights->buf,
        .thresholds = thresholds->buf,
        .out = out->buf,
        .n_series = n_series,
        .n_channels = series->shape[1],
        .width = series->shape[2],
        .n_blocks = n_blocks,
        .n_features = out->shape[1],
    };
    int shapes_agree = lengths->shape[0] == n_series && out->shape[0] == n_series &&
                       out->shape[1] <= n_blocks * BLOCK_FEATURES &&
                       layout->shape[1] == 2 + MAX_CHANNELS && weights->shape[0] == n_blocks &&
                       weights->shape[1] == MAX_CHANNELS && weights->shape[2] == N_TAPS &&
                       weights->shape[3] == N_DIRECTIONS && thresholds->shape[0] == n_blocks &&
                       thresholds->shape[1] == N_THRESHOLDS && thresholds->shape[2] == N_DIRECTIONS;
    require(&c, shapes_agree && multiscale_job_is_sound(&job), MISMATCH);
    RUN(series_tables[chosen][out->itemsize == 8]->multiscale_features(&job));
}

FUNCTION(correlate_blocks) {
    PyObject *blocks_in, *spectra_in, *roots_in, *out_in;
    Py_ssize_t stride;
    PARSE("OOOnO", &blocks_in, &spectra_in, &roots_in, &stride, &out_in);
    const Py_buffer *blocks = borrow(&c, blocks_in, 3, "f", 4, 0);
    const Py_buffer *spectra = borrow(&c, spectra_in, 4, "f", 4, 0);
    const Py_buffer *roots = borrow(&c, roots_in, 2, "f", 4, 0);
    const Py_buffer *out = borrow(&c, out_in, 3, "f", 4, PyBUF_WRITABLE);
    if (c.failed) return finish(&c, DONE);

    Py_ssize_t size = roots->shape[0];
    int shapes_agree = size >= 2 && size < INT32_MAX && !(size & (size - 1)) &&
                       roots->shape[1] == 2 && blocks->shape[1] == size && blocks->shape[2] == 2 &&
                       spectra->shape[1] == size && spectra->shape[2] == 2 &&
                       spectra->shape[3] == GROUP_COMPONENTS &&
                       out->shape[0] == 2 * blocks->shape[0] &&
                       out->shape[2] <= spectra->shape[0] * GROUP_COMPONENTS;
    require(&c, shapes_agree && stride >= 1 && out->shape[1] <= (size - 1) / stride + 1, MISMATCH);
    correlation_job job = {
        .blocks = blocks->buf,
        .spectra = spectra->buf,
        .roots = roots->buf,
        .out = out->buf,
        .n_pairs = blocks->shape[0],
        .size = size,
        .n_windows = out->shape[1],
        .n_components = out->shape[2],
        .stride = stride,
    };
    RUN(series_tables[chosen][0]->correlate_blocks(&job));
}

#define SERIES_METHODS METHOD(multiscale_features), METHOD(correlate_blocks),
