/* The rows that a projection kernel gets from Python. */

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
    require(c, (size_t)view->shape[0] == p->rows.n_rows,
            "a kernel's input and output differ in rows");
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
    require(c,
            width > 0 && values->shape[0] == indices->shape[0] &&
                (size_t)indptr->shape[0] == to->n_rows + 1 && all_below(indices, width) &&
                all_below(indptr, indices->shape[0] + 1),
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
    if (is_sparse)
        borrow_sparse(c, &p->rows, rows, out->itemsize == 8 ? "d" : "f");
    else if (is_tuple)
        borrow_held(c, &p->rows, rows);
    else
        borrow_dense(c, p, rows);
    return !c->failed;
}
