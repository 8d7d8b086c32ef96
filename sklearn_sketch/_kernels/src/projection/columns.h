/* Borrow the columns of a table, from NumPy arrays or through Arrow's C interface. */

/* The structures of that interface, in the layout that its specification fixes. */
typedef struct arrow_schema {
    const char *format, *name, *metadata;
    int64_t flags, n_children;
    struct arrow_schema **children, *dictionary;
    void (*release)(struct arrow_schema *);
    void *private_data;
} arrow_schema;

typedef struct arrow_array {
    int64_t length, null_count, offset, n_buffers, n_children;
    const void **buffers;
    struct arrow_array **children, *dictionary;
    void (*release)(struct arrow_array *);
    void *private_data;
} arrow_array;

typedef struct arrow_stream {
    int (*get_schema)(struct arrow_stream *, arrow_schema *);
    int (*get_next)(struct arrow_stream *, arrow_array *);
    const char *(*get_last_error)(struct arrow_stream *);
    void (*release)(struct arrow_stream *);
    void *private_data;
} arrow_stream;

/* Describe a buffer of one or two axes as a piece; false if no kernel can read it. */
static int describe(const Py_buffer *view, piece *p) {
    const char *code = view->format + (view->format[0] == '<');
    Py_ssize_t size = view->itemsize;
    int doublings = size == 1 ? 0 : size == 2 ? 1 : size == 4 ? 2 : size == 8 ? 3 : -1;
    if (view->ndim < 1 || view->ndim > 2 || doublings < 0 || !code[0] || code[1]) return 0;
    if (code[0] == '?')
        p->type = FROM_BOOL;
    else if (strchr("bhilq", code[0]))
        p->type = FROM_INT8 + doublings;
    else if (strchr("BHILQ", code[0]))
        p->type = FROM_UINT8 + doublings;
    else if (strchr("efd", code[0]) && size > 1)
        p->type = FROM_FLOAT16 + doublings - 1;
    else
        return 0;
    p->start = view->buf;
    p->n_columns = view->ndim == 2 ? view->shape[1] : 1;
    /* The stride of an axis of length 1 may be anything. */
    p->column_step = p->n_columns > 1 ? view->strides[1] : size;
    p->row_step = view->shape[0] > 1 ? view->strides[0] : (ptrdiff_t)p->n_columns * size;
    return p->n_columns > 0 &&
           ((uintptr_t)p->start | (uintptr_t)p->row_step | (uintptr_t)p->column_step) % size == 0;
}

static const char *const UNREADABLE = "a kernel got rows of the wrong type, shape or alignment";

/* The columns of a table, borrowed once for all calls on its rows. Either `views` or `batch`
 * keeps their memory alive. */
typedef struct {
    size_t n_pieces, n_views, n_rows, n_features;
    piece *pieces;
    arrow_array batch;
    Py_buffer views[];
} held_columns;

static const char *const HELD = "sklearn_sketch.held_columns";

static held_columns *new_columns(size_t n_pieces, size_t n_views) {
    held_columns *held =
        calloc(1, sizeof *held + n_views * sizeof(Py_buffer) + n_pieces * sizeof(piece));
    if (!held) return NULL;
    held->n_pieces = n_pieces;
    held->pieces = (piece *)(held->views + n_views);
    return held;
}

static void release_columns(held_columns *held) {
    while (held->n_views) PyBuffer_Release(&held->views[--held->n_views]);
    if (held->batch.release) held->batch.release(&held->batch);
    free(held);
}

static void destroy_capsule(PyObject *capsule) {
    release_columns(PyCapsule_GetPointer(capsule, HELD));
}

/* Hand the columns to Python if they are `sound`; else release them and raise. */
static PyObject *finish_holding(call *c, held_columns *held, int sound) {
    PyObject *capsule = NULL;
    if (require(c, sound && held->n_pieces, UNREADABLE))
        capsule = PyCapsule_New(held, HELD, destroy_capsule);
    if (!capsule) release_columns(held);
    return capsule;
}

static PyObject *hold_arrays(PyObject *arrays) {
    size_t n = PyTuple_Size(arrays);
    held_columns *held = new_columns(n, n);
    if (!held) return PyErr_NoMemory();
    call c = {0};
    int sound = 1;
    for (size_t i = 0; i < n && sound; i++) {
        Py_buffer *view = &held->views[i];
        if ((c.failed = PyObject_GetBuffer(PyTuple_GetItem(arrays, i), view, PyBUF_RECORDS_RO)))
            break;
        held->n_views++;
        sound = describe(view, &held->pieces[i]) && view->shape[0] == held->views[0].shape[0];
        if (sound) held->n_rows = view->shape[0], held->n_features += held->pieces[i].n_columns;
    }
    return finish_holding(&c, held, sound);
}

/* Describe column `i` of an Arrow batch; false unless it is plain numbers without nulls. */
static int describe_arrow(const arrow_schema *schema, const arrow_array *batch, size_t i,
                          piece *p) {
    /* Arrow's formats, in the order of `element`. Its booleans are bits, so none matches. */
    static const char formats[] = "csilCSIL?efg";
    const arrow_schema *field = schema->children[i];
    const arrow_array *column = batch->children[i];
    const char *found = strchr(formats, field->format[0]);
    if (!found || !*found || field->format[1] || field->dictionary) return 0;
    if (column->n_buffers != 2 || column->null_count || !column->buffers[1] ||
        column->length < batch->offset + batch->length)
        return 0;
    p->type = found - formats;
    p->n_columns = 1;
    p->row_step = p->column_step = element_bytes(p->type);
    p->start = (const char *)column->buffers[1] + (column->offset + batch->offset) * p->row_step;
    return (uintptr_t)p->start % p->row_step == 0;
}

/* Hold a stream that consists of one batch. Its capsule releases the stream itself. */
static PyObject *hold_arrow(arrow_stream *stream) {
    arrow_schema schema = {0};
    arrow_array next = {0};
    int sound = stream->release && !stream->get_schema(stream, &schema);
    held_columns *held = new_columns(sound ? schema.n_children : 0, 0);
    arrow_array *batch = held ? &held->batch : NULL;
    sound = sound && held && !stream->get_next(stream, batch) && batch->release &&
            !batch->null_count && batch->n_children == schema.n_children &&
            !stream->get_next(stream, &next) && !next.release;
    for (size_t i = 0; sound && i < held->n_pieces; i++)
        sound = describe_arrow(&schema, batch, i, &held->pieces[i]);
    if (next.release) next.release(&next);
    if (schema.release) schema.release(&schema);
    if (!held) return PyErr_NoMemory();
    held->n_rows = batch->length;
    held->n_features = held->n_pieces;
    return finish_holding(&(call){0}, held, sound);
}

FUNCTION(hold_columns) {
    PyObject *table;
    if (!PyArg_ParseTuple(args, "O", &table)) return NULL;
    if (PyTuple_Check(table)) return hold_arrays(table);
    arrow_stream *stream = PyCapsule_GetPointer(table, "arrow_array_stream");
    return stream ? hold_arrow(stream) : NULL;
}
