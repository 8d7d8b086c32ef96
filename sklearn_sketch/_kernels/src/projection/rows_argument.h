/* The rows that a projection kernel gets from Python, and their way to it. */

/* A tile of converted or transposed rows should stay in the second-level cache, but each
 * visit to a column should read whole cache lines. */
enum { TILE_BYTES = 1 << 18, LARGEST_TILE_BYTES = 1 << 23, LEAST_TILE_ROWS = 16 };

typedef struct {
    chunk rows;
    piece only_piece;
    const projection_kernels *kernels;
    size_t real_bytes;
} projection;

/* `rows` is the tuple (result of hold_columns, first row). */
static void borrow_held(call *c, chunk *to, PyObject *rows) {
    PyObject *capsule;
    Py_ssize_t first;
    const held_columns *held;
    if (!PyArg_ParseTuple(rows, "On", &capsule, &first) ||
        !(held = PyCapsule_GetPointer(capsule, HELD))) {
        c->failed = 1;
        return;
    }
    require(c, first >= 0 && (size_t)first + to->n_rows <= held->n_rows,
            "a kernel was asked for rows beyond the last");
    to->pieces = held->pieces;
    to->n_pieces = held->n_pieces;
    to->n_features = held->n_features;
    to->first_row = first;
}

/* `rows` is a 2-D array in any layout. */
static void borrow_dense(call *c, projection *p, PyObject *rows) {
    Py_buffer *view = &c->views[c->n_views];
    if ((c->failed = PyObject_GetBuffer(rows, view, PyBUF_RECORDS_RO))) return;
    c->n_views++;
    if (!require(c, view->ndim == 2 && describe(view, &p->only_piece), UNREADABLE)) return;
    require(c, (size_t)view->shape[0] == p->rows.n_rows, "a kernel's input and output differ in rows");
    p->rows.pieces = &p->only_piece;
    p->rows.n_pieces = 1;
    p->rows.n_features = view->shape[1];
}

/* `rows` is the tuple (values, indices, indptr, n_features) of a CSR matrix. */
static void borrow_sparse(call *c, chunk *to, PyObject *rows, const char *code) {
    PyObject *values_in, *indices_in, *indptr_in;
    Py_ssize_t width;
    if (!PyArg_ParseTuple(rows, "OOOn", &values_in, &indices_in, &indptr_in, &width)) {
        c->failed = 1;
        return;
    }
    const Py_buffer *values = borrow(c, values_in, 1, code, 0, 0);
    const Py_buffer *indices = borrow_indices(c, indices_in);
    const Py_buffer *indptr = borrow_indices(c, indptr_in);
    if (c->failed) return;
    const char *damaged = "a kernel got a damaged sparse matrix";
    require(c, width > 0 && values->shape[0] == indices->shape[0] &&
                   (size_t)indptr->shape[0] == to->n_rows + 1 &&
                   all_below(indices, width) && all_below(indptr, indices->shape[0] + 1),
            damaged);
    const int64_t *starts = indptr->buf;
    for (size_t row = 0; !c->failed && row < to->n_rows; row++)
        require(c, starts[row] <= starts[row + 1], damaged);
    to->values = values->buf;
    to->indices = indices->buf;
    to->indptr = starts;
    to->n_features = width;
}

enum { DENSE = 1, SPARSE = 2 };

/* Fill in `p`. `accepted` lists the kinds of rows that will do. */
static int borrow_chunk(call *c, projection *p, PyObject *rows, PyObject *out_in, int accepted) {
    const Py_buffer *out = borrow(c, out_in, 2, "fd", 0, PyBUF_WRITABLE);
    if (c->failed) return 0;
    int is_tuple = PyTuple_Check(rows), is_sparse = is_tuple && PyTuple_Size(rows) != 2;
    p->real_bytes = out->itemsize;
    p->kernels = KERNELS[out->itemsize == 8];
    p->rows = (chunk){.n_rows = out->shape[0], .n_components = out->shape[1], .out = out->buf};
    require(c, out->shape[1] > 0 && out->shape[1] < INT32_MAX,
            "a kernel needs between 1 and 2**31 - 2 components");
    if (!require(c, accepted & (is_sparse ? SPARSE : DENSE), "a kernel got the wrong kind of rows"))
        return 0;
    if (is_sparse) borrow_sparse(c, &p->rows, rows, out->itemsize == 8 ? "d" : "f");
    else if (is_tuple) borrow_held(c, &p->rows, rows);
    else borrow_dense(c, p, rows);
    return !c->failed;
}

/* Hands a kernel its rows: all at once where it can read them in place, else by tile. */
typedef struct {
    const projection *source;
    chunk rows;
    void *scratch;
    size_t next_row, height, column_step;
    status outcome;
} tiles;

/* Whether rows in lanes are best read straight from their columns. The next values of every
 * column must then wait in the cache together, and it has only a few places for addresses
 * that lie a large power of two apart. */
static int suits_lanes(const chunk *c) {
    if (lies_by_rows(c) || c->n_rows == 1 || c->n_features > 256) return 0;
    return c->n_features <= 32 || c->pieces->column_step % 32768;
}

/* How a kernel takes dense rows; see `chunk`. */
typedef enum { IN_LANES, ROW_BY_ROW } intake;

static tiles plan_tiles(const projection *p, intake takes) {
    const chunk *all = &p->rows;
    tiles t = {p, *all, NULL, 0, all->n_rows, 0, DONE};
    if (all->indptr) return t;
    const piece *first = all->pieces;
    element real_type = p->real_bytes == 8 ? FROM_FLOAT64 : FROM_FLOAT32;
    ptrdiff_t size = element_bytes(first->type);
    size_t d = all->n_features;
    if (all->n_pieces == 1 && first->column_step == size && first->row_step >= (ptrdiff_t)d * size &&
        (takes == ROW_BY_ROW || first->type == real_type)) {
        t.rows.values = first->start + (ptrdiff_t)all->first_row * first->row_step;
        t.rows.type = first->type;
        t.rows.row_step = first->row_step / size;
        return t;
    }
    size_t row_bytes = d * p->real_bytes, least = LEAST_TILE_ROWS, line = 64 / p->real_bytes;
    int keeps_columns = takes == IN_LANES && suits_lanes(all);
    /* Transposed rows start on cache lines, an odd number apart so that they fall in
     * different sets of the cache. */
    if (!lies_by_rows(all) && !keeps_columns) row_bytes = ((row_bytes + 63) / 64 | 1) * 64;
    if (!lies_by_rows(all)) least = MOST_TILE_ROWS;
    t.height = TILE_BYTES / row_bytes / least * least;
    if (!t.height) t.height = least;
    while (t.height > 1 && t.height * row_bytes > LARGEST_TILE_BYTES) t.height /= 2;
    if (t.height > all->n_rows) t.height = all->n_rows;
    if (keeps_columns) {
        t.column_step = (t.height + line - 1) / line * line;
        t.scratch = allocate_scratch(t.column_step * row_bytes + d * sizeof(void *));
        if (t.scratch) t.rows.columns = (void *)((char *)t.scratch + t.column_step * row_bytes);
    } else {
        t.rows.values = t.scratch = allocate_scratch(t.height * row_bytes);
        t.rows.row_step = row_bytes / p->real_bytes;
    }
    t.rows.type = real_type;
    if (!t.scratch) t.outcome = NO_MEMORY;
    return t;
}

/* Put the next rows in `t->rows`. After the last, or a failure, clean up and return false. */
static int next_tile(tiles *t) {
    const chunk *all = &t->source->rows;
    size_t row = t->next_row, left = all->n_rows - row;
    if (!left || t->outcome != DONE) {
        if (t->scratch) free_scratch(t->scratch);
        return 0;
    }
    t->rows.n_rows = left < t->height ? left : t->height;
    /* Only the last few rows of columns then need a padded copy. */
    size_t line = 64 / t->source->real_bytes;
    if (t->rows.columns && t->rows.n_rows > line) t->rows.n_rows -= t->rows.n_rows % line;
    t->rows.out = (char *)all->out + row * all->n_components * t->source->real_bytes;
    const projection_kernels *kernels = t->source->kernels;
    if (t->rows.columns)
        kernels->find_columns(t->rows.columns, t->scratch, t->column_step, all, row, t->rows.n_rows);
    else if (t->scratch)
        kernels->copy_rows(t->scratch, t->rows.row_step, all, row, t->rows.n_rows);
    t->next_row += t->rows.n_rows;
    return 1;
}

/* The status of calling a kernel on every tile of the projection `p`. */
#define ON_TILES(takes, kernel, ...)                                                  \
    ({                                                                                \
        tiles t = plan_tiles(&p, takes);                                              \
        while (next_tile(&t)) t.outcome = p.kernels->kernel(&t.rows, __VA_ARGS__);    \
        t.outcome;                                                                    \
    })
