/* The inverted index's kernels as Python functions. */

static const char *const LISTS_MISFIT = "the arrays of an inverted index do not fit each other";

/* Borrow a 1-D array. A `*length` of SIZE_MAX is set to its length; any other must be it. */
static void *borrow_list(call *c, PyObject *array, const char *codes, Py_ssize_t item_size,
                         size_t *length, int flags) {
    const Py_buffer *view = borrow(c, array, 1, codes, item_size, flags);
    if (!view) return NULL;
    if (*length == SIZE_MAX) *length = view->shape[0];
    return require(c, (size_t)view->shape[0] == *length, LISTS_MISFIT) ? view->buf : NULL;
}

/* Unpack a tuple into `...` as PyArg_ParseTuple does, unless a check has failed. */
#define UNPACK(c, tuple, ...)                                               \
    (require(c, PyTuple_Check(tuple), "a kernel got no tuple of arrays") && \
     !((c)->failed = !PyArg_ParseTuple(tuple, __VA_ARGS__)))

static csr_rows borrow_csr(call *c, PyObject *tuple) {
    csr_rows rows = {.n_values = SIZE_MAX};
    PyObject *values, *indices, *indptr, *width;
    size_t n_ends = SIZE_MAX;
    if (!UNPACK(c, tuple, "OOOO", &values, &indices, &indptr, &width)) return rows;
    rows.values = borrow_list(c, values, "d", 8, &rows.n_values, 0);
    rows.indices = borrow_list(c, indices, "lq", 8, &rows.n_values, 0);
    rows.indptr = borrow_list(c, indptr, "lq", 8, &n_ends, 0);
    require(c, n_ends > 0, LISTS_MISFIT);
    rows.n_rows = n_ends - 1;
    return rows;
}

/* `flags` applies to the arrays that `fill_lists` writes. */
static inverted_lists borrow_lists(call *c, PyObject *tuple, size_t n_rows, int flags) {
    inverted_lists lists = {.n_columns = SIZE_MAX, .n_postings = SIZE_MAX, .n_rows = n_rows};
    PyObject *columns, *starts, *places, *values, *row_ids, *sizes, *tails_in;
    if (!UNPACK(c, tuple, "iOOOOOOO", &lists.p, &columns, &starts, &places, &values, &row_ids,
                &sizes, &tails_in))
        return lists;
    lists.columns = borrow_list(c, columns, "lq", 8, &lists.n_columns, 0);
    lists.starts = borrow_list(c, starts, "lq", 8, &(size_t){lists.n_columns + 1}, 0);
    lists.places = borrow_list(c, places, "IL", 4, &lists.n_postings, flags);
    lists.values = borrow_list(c, values, "d", 8, &lists.n_postings, flags);
    lists.row_ids = borrow_list(c, row_ids, "lq", 8, &n_rows, 0);
    lists.sizes = borrow_list(c, sizes, "d", 8, &n_rows, 0);
    const Py_buffer *tails = borrow(c, tails_in, 2, "B", 1, flags);
    if (c->failed) return lists;
    lists.tails = tails->buf;
    require(c, tails->shape[0] == N_TIERS && (size_t)tails->shape[1] == n_rows, LISTS_MISFIT);
    require(c, n_rows > 0 && n_rows < UINT32_MAX && (lists.p == 1 || lists.p == 2), LISTS_MISFIT);
    return lists;
}

FUNCTION(fill_lists) {
    PyObject *lists_in, *rows_in, *cursors_in;
    Py_ssize_t first, stop;
    PARSE("OOnnO", &lists_in, &rows_in, &first, &stop, &cursors_in);
    csr_rows rows = borrow_csr(&c, rows_in);
    inverted_lists lists = borrow_lists(&c, lists_in, rows.n_rows, PyBUF_WRITABLE);
    int64_t *cursors = borrow_list(&c, cursors_in, "lq", 8, &lists.n_columns, PyBUF_WRITABLE);
    require(&c, 0 <= first && first <= stop && (size_t)stop <= rows.n_rows, LISTS_MISFIT);
    RUN(fill_inverted_lists(&lists, &rows, first, stop, cursors));
}

static inverted_job borrow_inverted_job(call *c, PyObject *tuple) {
    inverted_job job = {.capacity = SIZE_MAX};
    PyObject *queries, *sizes, *limits, *counts, *row_ids, *distances, *work;
    Py_ssize_t n_neighbors, budget;
    if (!UNPACK(c, tuple, "OOOnnOOOO", &queries, &sizes, &limits, &n_neighbors, &budget, &counts,
                &row_ids, &distances, &work))
        return job;
    job.queries = borrow_csr(c, queries);
    size_t n = job.queries.n_rows;
    job.sizes = borrow_list(c, sizes, "d", 8, &n, 0);
    job.limits = borrow_list(c, limits, "d", 8, &n, 0);
    job.counts = borrow_list(c, counts, "lq", 8, &n, PyBUF_WRITABLE);
    job.row_ids = borrow_list(c, row_ids, "lq", 8, &job.capacity, PyBUF_WRITABLE);
    job.distances = borrow_list(c, distances, "d", 8, &job.capacity, PyBUF_WRITABLE);
    job.work = borrow_list(c, work, "lq", 8, &(size_t){N_WORK_COUNTS}, PyBUF_WRITABLE);
    job.n_neighbors = n_neighbors, job.budget = budget;
    require(c, n_neighbors >= 0 && budget >= 0, LISTS_MISFIT);
    const int64_t *ends = job.queries.indptr;
    for (size_t q = 0; q < n && !c->failed; q++)
        require(
            c,
            0 <= ends[q] && ends[q] <= ends[q + 1] && (size_t)ends[q + 1] <= job.queries.n_values,
            "a kernel got a damaged sparse matrix");
    return job;
}

FUNCTION(search_lists) {
    PyObject *lists_in, *rows_in, *job_in;
    PARSE("OOO", &lists_in, &rows_in, &job_in);
    csr_rows rows = borrow_csr(&c, rows_in);
    inverted_lists lists = borrow_lists(&c, lists_in, rows.n_rows, 0);
    inverted_job job = borrow_inverted_job(&c, job_in);
    size_t most_hits = job.n_neighbors ? job.n_neighbors : rows.n_rows;
    require(&c, job.n_neighbors <= rows.n_rows && most_hits <= job.capacity, LISTS_MISFIT);
    RUN(search_inverted_lists(&lists, &rows, &job));
}

#define INVERTED_METHODS METHOD(fill_lists), METHOD(search_lists),
