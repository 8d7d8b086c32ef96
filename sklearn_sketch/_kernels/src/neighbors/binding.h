/* The neighbour search kernels as Python functions. */
static const neighbors_kernels *const neighbors_tables[] = {
    &neighbors_baseline_f32,
#ifdef __x86_64__
    &neighbors_avx2_f32,
    &neighbors_avx512_f32,
#endif
};
#define KERNELS neighbors_tables[chosen]

static const char *const MISFIT = "a search kernel's arrays do not fit each other";

/* Not every processor has an instruction for 8-bit dot products. Tests clear this to act
 * like one that has none. */
static int dot_is_allowed = 1;

static int dot_is_in_use(void) {
    return dot_is_allowed && (cpu_has_arm_dot_product() || (chosen == 2 && cpu_has_avx512_vnni()));
}

static int largest_query_code_in_use(void) { return dot_is_in_use() ? 127 : 64; }

/* Borrow a 1-D array of 8-byte items, of a given length. */
static void *borrow_vector(call *c, PyObject *array, const char *codes, size_t length, int flags) {
    const Py_buffer *view = borrow(c, array, 1, codes, 8, flags);
    return view && require(c, (size_t)view->shape[0] == length, MISFIT) ? view->buf : NULL;
}

/* Borrow an array of two or three axes, with any strides and any real dtype. */
static void borrow_dense_source(call *c, PyObject *array, row_source *rows) {
    Py_buffer *view = &c->views[c->n_views];
    if (PyObject_GetBuffer(array, view, PyBUF_STRIDES | PyBUF_FORMAT)) {
        c->failed = 1;
        return;
    }
    c->n_views++;
    const char *code = view->format + (view->format[0] == '<');
    int last = view->ndim - 1;
    require(c, last == 1 || last == 2, "a kernel got an array with the wrong number of axes");
    if (!require(c, code[0] && !code[1] && strchr("efdbhilq?BHILQ", code[0]),
                 "a kernel got an array of the wrong type"))
        return;
    uintptr_t address_bits = (uintptr_t)view->buf;
    for (int axis = 0; axis <= last; axis++)
        if (view->shape[axis] > 1) address_bits |= view->strides[axis];
    require(c, address_bits % view->itemsize == 0, "a kernel got an unaligned array");
    rows->values = view->buf;
    rows->kind = strchr("efd", code[0]) ? 'f' : strchr("bhilq", code[0]) ? 'i' : 'u';
    rows->item_size = view->itemsize;
    rows->n_rows = view->shape[0];
    rows->n_channels = last == 2 ? view->shape[1] : 1;
    rows->n_features = rows->n_channels * view->shape[last];
    rows->row_step = view->strides[0];
    rows->channel_step = view->strides[1];
    rows->item_step = view->strides[last];
    require(c, rows->n_features > 0 && (rows->normalization != UNIT_LENGTH || last == 1), MISFIT);
}

/* `source` is the tuple (values, normalization). */
static row_source borrow_source(call *c, PyObject *source) {
    row_source rows = {0};
    PyObject *values;
    const char *name;
    if (!require(c, PyTuple_Check(source), "a kernel got the wrong kind of rows")) return rows;
    if (!PyArg_ParseTuple(source, "Os", &values, &name)) {
        c->failed = 1;
        return rows;
    }
    rows.normalization = !strcmp(name, "unit")          ? UNIT_LENGTH
                         : !strcmp(name, "standardize") ? STANDARDIZED
                                                        : AS_GIVEN;
    require(c, rows.normalization != AS_GIVEN || !strcmp(name, "none"), "no such normalization");
    if (!c->failed) borrow_dense_source(c, values, &rows);
    return rows;
}

/* Borrow the numbers of some of `rows`. */
static const Py_buffer *borrow_row_ids(call *c, PyObject *array, const row_source *rows) {
    const Py_buffer *ids = borrow_indices(c, array);
    if (!c->failed)
        require(c, all_below(ids, rows->n_rows), "a kernel got a row that does not exist");
    return ids;
}

static void borrow_map(call *c, PyObject *center, PyObject *matrix_in, size_t n_features,
                       sketch_map *map) {
    const Py_buffer *matrix = borrow(c, matrix_in, 2, "f", 4, 0);
    map->center = borrow_vector(c, center, "d", n_features, 0);
    if (c->failed) return;
    map->n_columns = matrix->shape[1];
    map->matrix = map->n_columns ? matrix->buf : NULL;
    require(c, (size_t)matrix->shape[0] == n_features && map->n_columns % 16 == 0, MISFIT);
    require(c, n_features <= 1 << 28, "the search takes dense rows of at most 2**28 features");
}

/* Borrow the codes and floats of n rows, and note their widths. */
static void borrow_sketches(call *c, PyObject *codes_in, PyObject *floats_in, size_t n, int flags,
                            int8_t **codes_out, float **floats_out, size_t *n_codes,
                            size_t *n_leading) {
    const Py_buffer *codes = borrow(c, codes_in, 2, "b", 1, flags);
    const Py_buffer *floats = borrow(c, floats_in, 2, "f", 4, flags);
    if (c->failed) return;
    *codes_out = codes->buf, *floats_out = floats->buf;
    *n_codes = codes->shape[1], *n_leading = floats->shape[1] - FIRST_LEADING;
    require(c,
            (size_t)codes->shape[0] == n && (size_t)floats->shape[0] == n && *n_codes % 4 == 0 &&
                *n_codes <= MAX_CODES && *n_leading <= MAX_LEADING,
            MISFIT);
}

/* `job_in` is the tuple that interface.py calls SearchJob. */
static search_job borrow_job(call *c, PyObject *job_in) {
    search_job job = {0};
    PyObject *rows, *queries, *limits, *budgets, *counts, *row_ids, *distances_in;
    Py_ssize_t n_neighbors, zone;
    if (!require(c, PyTuple_Check(job_in), MISFIT)) return job;
    if (!PyArg_ParseTuple(job_in, "OOnndOOOOOd", &rows, &queries, &n_neighbors, &zone, &job.scale,
                          &limits, &budgets, &counts, &row_ids, &distances_in, &job.p)) {
        c->failed = 1;
        return job;
    }
    job.rows = borrow_source(c, rows);
    job.queries = borrow_source(c, queries);
    job.n_neighbors = n_neighbors, job.exclusion_zone = zone;
    require(c,
            job.rows.n_features == job.queries.n_features && job.queries.n_rows <= 65536 &&
                job.n_neighbors <= UINT32_MAX && job.rows.n_rows > 0 &&
                (uint64_t)zone <= UINT32_MAX && job.p >= 1,
            MISFIT);
    job.limits = borrow_vector(c, limits, "d", job.queries.n_rows, PyBUF_WRITABLE);
    job.budgets = borrow_vector(c, budgets, "lq", job.queries.n_rows, PyBUF_WRITABLE);
    job.counts = borrow_vector(c, counts, "lq", job.queries.n_rows, PyBUF_WRITABLE);
    const Py_buffer *distances = borrow(c, distances_in, 1, "d", 8, PyBUF_WRITABLE);
    if (c->failed) return job;
    job.distances = distances->buf, job.capacity = distances->shape[0];
    job.row_ids = borrow_vector(c, row_ids, "lq", job.capacity, PyBUF_WRITABLE);
    return job;
}

/* `table_in` is the tuple that interface.py calls CodeTable. Its row numbers are checked
 * when they are used, since checking them all would outlast a single query. */
static void borrow_table(call *c, PyObject *table_in, code_table *table) {
    PyObject *codes_in, *floats_in, *boxes_in, *row_ids;
    Py_ssize_t n_early;
    if (!require(c, PyTuple_Check(table_in), MISFIT)) return;
    if (!PyArg_ParseTuple(table_in, "OOOOn", &codes_in, &floats_in, &boxes_in, &row_ids,
                          &n_early)) {
        c->failed = 1;
        return;
    }
    const Py_buffer *codes = borrow(c, codes_in, 3, "B", 1, 0);
    const Py_buffer *floats = borrow(c, floats_in, 3, "f", 4, 0);
    const Py_buffer *boxes = borrow(c, boxes_in, 3, "f", 4, 0);
    if (c->failed) return;
    size_t n_blocks = table->n_blocks = codes->shape[0], starts[MAX_LEVELS + 1];
    if (!require(c, n_blocks > 0 && n_blocks <= UINT32_MAX / BLOCK_ROWS, MISFIT)) return;
    int n_levels = find_levels(n_blocks, starts);
    table->n_early = n_early, table->n_leading = floats->shape[1] - FIRST_LEADING;
    require(c, table->n_early <= table->n_codes && table->n_early % 4 == 0, MISFIT);
    require(c,
            (size_t)codes->shape[1] == table->n_codes / 4 && codes->shape[2] == 4 * BLOCK_ROWS &&
                (size_t)floats->shape[0] == n_blocks && floats->shape[2] == BLOCK_ROWS &&
                (!table->n_leading || table->n_leading == table->n_boxed) &&
                (size_t)boxes->shape[0] == starts[n_levels] && boxes->shape[2] == FAN_OUT &&
                (size_t)boxes->shape[1] == 2 * table->n_boxed + 1,
            MISFIT);
    table->codes = codes->buf, table->floats = floats->buf, table->boxes = boxes->buf;
    table->row_ids = borrow_vector(c, row_ids, "lq", n_blocks * BLOCK_ROWS, 0);
}

FUNCTION(allow_dot_instruction) {
    if (!PyArg_ParseTuple(args, "i", &dot_is_allowed)) return NULL;
    Py_RETURN_NONE;
}

FUNCTION(largest_query_code) {
    if (!PyArg_ParseTuple(args, "")) return NULL;
    return PyLong_FromLong(largest_query_code_in_use());
}

FUNCTION(read_rows) {
    PyObject *rows_in, *ids_in, *center_in, *out_in, *norms_in;
    double scale, *norms = NULL;
    PARSE("OOOdOO", &rows_in, &ids_in, &center_in, &scale, &out_in, &norms_in);
    row_source rows = borrow_source(&c, rows_in);
    const Py_buffer *ids = borrow_row_ids(&c, ids_in, &rows);
    const double *center = borrow_vector(&c, center_in, "d", rows.n_features, 0);
    const Py_buffer *out = borrow(&c, out_in, 2, "d", 8, PyBUF_WRITABLE);
    if (!c.failed) {
        require(&c, out->shape[0] == ids->shape[0] && (size_t)out->shape[1] == rows.n_features,
                MISFIT);
        norms = borrow_vector(&c, norms_in, "d", ids->shape[0], PyBUF_WRITABLE);
    }
    RUN((KERNELS->read_rows(&rows, ids->buf, ids->shape[0], center, scale, out->buf, norms), DONE));
}

FUNCTION(project_rows) {
    PyObject *rows_in, *ids_in, *center, *matrix, *out_in, *norms_in;
    sketch_map map = {0};
    double *norms = NULL;
    PARSE("OOOdOOO", &rows_in, &ids_in, &center, &map.scale, &matrix, &out_in, &norms_in);
    row_source rows = borrow_source(&c, rows_in);
    const Py_buffer *ids = borrow_row_ids(&c, ids_in, &rows);
    borrow_map(&c, center, matrix, rows.n_features, &map);
    const Py_buffer *out = borrow(&c, out_in, 2, "f", 4, PyBUF_WRITABLE);
    if (!c.failed) {
        require(
            &c,
            map.matrix && out->shape[0] == ids->shape[0] && (size_t)out->shape[1] == map.n_columns,
            MISFIT);
        norms = borrow_vector(&c, norms_in, "d", ids->shape[0], PyBUF_WRITABLE);
    }
    RUN(KERNELS->project_rows(&rows, ids->buf, ids->shape[0], &map, out->buf, norms));
}

FUNCTION(encode_rows) {
    PyObject *rows_in, *ids_in, *center, *matrix, *codes_in, *floats_in;
    sketch_map map = {0};
    int largest_code;
    int8_t *codes = NULL;
    float *floats = NULL;
    Py_ssize_t n_early;
    PARSE("OOOdOdniOO", &rows_in, &ids_in, &center, &map.scale, &matrix, &map.matrix_norm, &n_early,
          &largest_code, &codes_in, &floats_in);
    map.n_early = n_early;
    row_source rows = borrow_source(&c, rows_in);
    const Py_buffer *ids = borrow_row_ids(&c, ids_in, &rows);
    borrow_map(&c, center, matrix, rows.n_features, &map);
    if (!c.failed) {
        borrow_sketches(&c, codes_in, floats_in, ids->shape[0], PyBUF_WRITABLE, &codes, &floats,
                        &map.n_codes, &map.n_leading);
        size_t width = map.matrix ? map.n_columns : rows.n_features;
        require(&c,
                largest_code > 0 && largest_code < 128 && map.n_leading <= width &&
                    (map.matrix || width <= map.n_leading + map.n_codes),
                MISFIT);
    }
    RUN(KERNELS->encode_rows(&rows, ids->buf, ids->shape[0], &map, largest_code, codes, floats));
}

FUNCTION(order_rows) {
    PyObject *floats_in, *order_in;
    int64_t *order = NULL;
    PARSE("OO", &floats_in, &order_in);
    const Py_buffer *floats = borrow(&c, floats_in, 2, "f", 4, 0);
    if (!c.failed) {
        require(&c,
                (size_t)(floats->shape[1] - FIRST_LEADING) <= MAX_LEADING &&
                    (uint64_t)floats->shape[0] <= UINT32_MAX,
                MISFIT);
        order = borrow_vector(&c, order_in, "lq", floats->shape[0], PyBUF_WRITABLE);
    }
    RUN(KERNELS->order_rows(floats->buf, floats->shape[0], floats->shape[1] - FIRST_LEADING,
                            order));
}

FUNCTION(scan_codes) {
    PyObject *job_in, *table_in, *codes_in, *floats_in, *work_in;
    double late_weight;
    code_table table = {0};
    int8_t *codes = NULL;
    float *floats = NULL;
    PARSE("OOOOdO", &job_in, &table_in, &codes_in, &floats_in, &late_weight, &work_in);
    int64_t *work = borrow_vector(&c, work_in, "lq", N_STAGES, PyBUF_WRITABLE);
    search_job job = borrow_job(&c, job_in);
    borrow_sketches(&c, codes_in, floats_in, job.queries.n_rows, 0, &codes, &floats, &table.n_codes,
                    &table.n_boxed);
    borrow_table(&c, table_in, &table);
    int largest = largest_query_code_in_use(), use_dot = dot_is_in_use(), too_large = 0;
    for (size_t i = 0, n = c.failed ? 0 : job.queries.n_rows * table.n_codes; i < n; i++)
        too_large |= abs(codes[i]) > largest;
    require(&c, !too_large, "a query's codes are too large for this instruction set");
    RUN(KERNELS->scan_codes(&job, &table, codes, floats, (float)late_weight, use_dot, work));
}

FUNCTION(scan_products) {
    PyObject *job_in, *ids_in, *products_in, *row_norms_in, *query_norms_in;
    const double *row_norms = NULL, *query_norms = NULL;
    PARSE("OOOOO", &job_in, &ids_in, &products_in, &row_norms_in, &query_norms_in);
    search_job job = borrow_job(&c, job_in);
    const Py_buffer *ids = borrow_row_ids(&c, ids_in, &job.rows);
    const Py_buffer *products = borrow(&c, products_in, 2, "d", 8, 0);
    if (!c.failed) {
        require(&c,
                (size_t)products->shape[0] == job.queries.n_rows &&
                    products->shape[1] == ids->shape[0] && (uint64_t)ids->shape[0] <= UINT32_MAX,
                MISFIT);
        row_norms = borrow_vector(&c, row_norms_in, "d", ids->shape[0], 0);
        query_norms = borrow_vector(&c, query_norms_in, "d", job.queries.n_rows, 0);
    }
    RUN(KERNELS->scan_products(&job, ids->buf, ids->shape[0], products->buf, row_norms,
                               query_norms));
}

FUNCTION(measure_pairs) {
    PyObject *job_in, *ids_in;
    PARSE("OO", &job_in, &ids_in);
    search_job job = borrow_job(&c, job_in);
    const Py_buffer *ids = borrow_row_ids(&c, ids_in, &job.rows);
    require(&c, job.p == 2, MISFIT);
    RUN(KERNELS->measure_pairs(&job, ids->buf, ids->shape[0]));
}

#undef KERNELS
#define NEIGHBORS_METHODS                                                                  \
    METHOD(allow_dot_instruction), METHOD(largest_query_code), METHOD(read_rows),          \
        METHOD(project_rows), METHOD(encode_rows), METHOD(order_rows), METHOD(scan_codes), \
        METHOD(scan_products), METHOD(measure_pairs),
