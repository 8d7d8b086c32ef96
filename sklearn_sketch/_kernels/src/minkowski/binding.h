/* The Minkowski search kernels as Python functions. They build on neighbors/binding.h. */
static const minkowski_kernels *const minkowski_tables[] = {
    &minkowski_baseline_f32,
#ifdef __x86_64__
    &minkowski_avx2_f32,
    &minkowski_avx512_f32,
#endif
};
#define KERNELS minkowski_tables[chosen]

/* `grid_in` is the tuple that interface.py calls Grid. The arrays that go with it tell
 * how many words and groups a row has. */
static grid borrow_grid(call *c, PyObject *grid_in, size_t n_features, size_t n_words,
                        size_t n_groups) {
    grid g = {.n_words = n_words, .n_groups = n_groups};
    PyObject *offsets;
    if (!require(c, PyTuple_Check(grid_in), MISFIT)) return g;
    if (!PyArg_ParseTuple(grid_in, "Odd", &offsets, &g.scale, &g.p)) {
        c->failed = 1;
        return g;
    }
    size_t n_fine_words = (n_features + WORD - 1) / WORD;
    g.offsets = borrow_vector(c, offsets, "d", n_features, 0);
    g.n_coarse_words = n_words - n_fine_words;
    require(c, g.p >= 1 && n_groups > 0 && n_groups <= MAX_GROUPS && n_groups <= n_features,
            MISFIT);
    require(c,
            !g.n_coarse_words || (g.p == 1 && g.n_coarse_words == (n_fine_words + WORD - 1) / WORD),
            MISFIT);
    return g;
}

FUNCTION(round_rows) {
    PyObject *rows_in, *grid_in, *codes_in, *errors_in, *sums_in;
    grid g = {0};
    PARSE("OOOOO", &rows_in, &grid_in, &codes_in, &errors_in, &sums_in);
    row_source rows = borrow_source(&c, rows_in);
    const Py_buffer *codes = borrow(&c, codes_in, 2, "LQ", 8, PyBUF_WRITABLE);
    const Py_buffer *errors = borrow(&c, errors_in, 2, "f", 4, PyBUF_WRITABLE);
    const Py_buffer *sums = borrow(&c, sums_in, 2, "d", 8, PyBUF_WRITABLE);
    if (!c.failed) {
        Py_ssize_t n = rows.n_rows;
        require(&c,
                codes->shape[0] == n && errors->shape[0] == n && errors->shape[1] == 2 &&
                    sums->shape[0] == n,
                MISFIT);
        g = borrow_grid(&c, grid_in, rows.n_features, codes->shape[1], sums->shape[1] - 1);
    }
    RUN(KERNELS->round_rows(&rows, &g, codes->buf, errors->buf, sums->buf));
}

FUNCTION(split_cells) {
    PyObject *sums_in, *order_in;
    Py_ssize_t cell_rows;
    PARSE("OOn", &sums_in, &order_in, &cell_rows);
    const Py_buffer *sums = borrow(&c, sums_in, 2, "d", 8, 0);
    const Py_buffer *order = borrow(&c, order_in, 1, "lq", 8, PyBUF_WRITABLE);
    if (!c.failed) {
        require(&c,
                cell_rows > 0 && sums->shape[0] > 0 && (uint64_t)sums->shape[1] <= UINT32_MAX &&
                    order->shape[0] <= sums->shape[1],
                MISFIT);
        require(&c, all_below(order, sums->shape[1]), "a kernel got a row that does not exist");
    }
    RUN((KERNELS->split_cells(sums->buf, sums->shape[0], sums->shape[1], order->buf,
                              order->shape[0], cell_rows),
         DONE));
}

/* The table's row numbers are checked when they are used. */
FUNCTION(scan_grid) {
    PyObject *job_in, *grid_in, *codes_in, *errors_in, *boxes_in, *row_ids, *n_compared_in;
    grid g = {0};
    grid_table table = {0};
    PARSE("OOOOOOO", &job_in, &grid_in, &codes_in, &errors_in, &boxes_in, &row_ids, &n_compared_in);
    search_job job = borrow_job(&c, job_in);
    int64_t *n_compared = borrow_vector(&c, n_compared_in, "lq", 2, PyBUF_WRITABLE);
    const Py_buffer *codes = borrow(&c, codes_in, 3, "LQ", 8, 0);
    const Py_buffer *errors = borrow(&c, errors_in, 2, "f", 4, 0);
    const Py_buffer *boxes = borrow(&c, boxes_in, 3, "d", 8, 0);
    size_t n = c.failed ? 0 : errors->shape[1], starts[MAX_LEVELS + 1];
    if (require(&c, n > 0 && n <= UINT32_MAX && n % BLOCK_ROWS == 0, MISFIT)) {
        table = (grid_table){codes->buf, errors->buf, boxes->buf,
                             borrow_vector(&c, row_ids, "lq", n, 0), n / BLOCK_ROWS};
        int n_levels = find_levels(table.n_blocks, starts);
        g = borrow_grid(&c, grid_in, job.rows.n_features, codes->shape[1], boxes->shape[1] / 2);
        require(&c,
                (size_t)codes->shape[0] == n / STRIP_ROWS && codes->shape[2] == STRIP_ROWS &&
                    errors->shape[0] == 2 && (size_t)boxes->shape[0] == starts[n_levels] &&
                    boxes->shape[1] % 2 == 0 && boxes->shape[2] == FAN_OUT && g.p == job.p &&
                    g.scale == job.scale,
                MISFIT);
    }
    RUN(KERNELS->scan_grid(&job, &g, &table, n_compared));
}

#undef KERNELS
#define MINKOWSKI_METHODS METHOD(round_rows), METHOD(split_cells), METHOD(scan_grid),
