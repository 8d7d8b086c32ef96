/* The projection kernels as Python functions. */
static const projection_kernels *const projection_tables[][2] = ALL_TABLES(projection);
#define KERNELS projection_tables[chosen]

#include "columns.h"
#include "rows_argument.h"

#include "row_source.h"

FUNCTION(normal) {
    PyObject *features_in, *out_in;
    unsigned long long key;
    double scale;
    PARSE("OOKd", &features_in, &out_in, &key, &scale);
    const Py_buffer *features = borrow_indices(&c, features_in);
    const Py_buffer *out = borrow(&c, out_in, 2, "fd", 0, PyBUF_WRITABLE);
    if (!c.failed) require(&c, out->shape[0] == features->shape[0], MISMATCH);
    RUN((KERNELS[out->itemsize == 8]->normal(out->buf, features->buf, out->shape[0], out->shape[1],
                                             key, scale),
         DONE));
}

FUNCTION(signs) {
    PyObject *features_in, *out_in;
    unsigned long long key;
    unsigned int threshold;
    PARSE("OOKI", &features_in, &out_in, &key, &threshold);
    const Py_buffer *features = borrow_indices(&c, features_in);
    const Py_buffer *out = borrow(&c, out_in, 2, "b", 1, PyBUF_WRITABLE);
    if (!c.failed) require(&c, out->shape[0] == features->shape[0], MISMATCH);
    RUN((KERNELS[0]->signs(out->buf, features->buf, out->shape[0], out->shape[1], key, threshold),
         DONE));
}

FUNCTION(copy_rows) {
    PyObject *rows, *out;
    PARSE("OO", &rows, &out);
    projection p = {0};
    borrow_chunk(&c, &p, rows, out, DENSE);
    require(&c, p.rows.n_features == p.rows.n_components, MISMATCH);
    RUN((p.kernels->copy_rows(p.rows.out, p.rows.n_features, &p.rows, 0, p.rows.n_rows), DONE));
}

FUNCTION(sparse_times_dense) {
    PyObject *rows, *out, *matrix_in;
    PARSE("OOO", &rows, &out, &matrix_in);
    projection p = {0};
    borrow_chunk(&c, &p, rows, out, SPARSE);
    const Py_buffer *matrix = borrow(&c, matrix_in, 2, p.real_bytes == 8 ? "d" : "f", 0, 0);
    if (!c.failed)
        require(&c,
                (size_t)matrix->shape[0] == p.rows.n_features &&
                    (size_t)matrix->shape[1] == p.rows.n_components,
                MISMATCH);
    RUN(p.kernels->sparse_times_dense(&p.rows, matrix->buf));
}

FUNCTION(sparse_times_random) {
    PyObject *rows, *out;
    unsigned long long key;
    unsigned int threshold;
    double scale;
    PARSE("OOKId", &rows, &out, &key, &threshold, &scale);
    projection p = {0};
    borrow_chunk(&c, &p, rows, out, SPARSE);
    RUN(p.kernels->sparse_times_random(&p.rows, key, threshold, scale));
}

FUNCTION(hadamard) {
    PyObject *rows, *out, *signs_in, *places_in, *picks_in;
    Py_ssize_t block;
    PARSE("OOOOOn", &rows, &out, &signs_in, &places_in, &picks_in, &block);
    projection p = {0};
    borrow_chunk(&c, &p, rows, out, DENSE | SPARSE);
    const Py_buffer *bits = borrow(&c, signs_in, 2, "LQ", 8, 0);
    const Py_buffer *places = borrow_indices(&c, places_in);
    const Py_buffer *picks = borrow_indices(&c, picks_in);
    if (require(&c, block > 0 && !(block & (block - 1)), "the block is not a power of two")) {
        size_t n_blocks = (p.rows.n_features + block - 1) / block;
        size_t n_runs = (block + RUN_LENGTH - 1) / RUN_LENGTH;
        require(&c,
                n_blocks > 0 && bits->shape[0] > (n_blocks > 1) &&
                    (size_t)bits->shape[1] >= (n_blocks * block + 63) / 64 &&
                    (size_t)places->shape[0] == n_blocks * n_runs && all_below(places, n_runs) &&
                    (size_t)picks->shape[0] == p.rows.n_components && all_below(picks, block),
                MISMATCH);
    }
    RUN(ON_TILES(is_narrow(&p.rows, block) ? IN_LANES : ROW_BY_ROW, hadamard, bits->buf,
                 bits->shape[0], bits->shape[1], block, places->buf, picks->buf));
}

FUNCTION(hashed_signs) {
    PyObject *rows, *out;
    unsigned long long key;
    Py_ssize_t n_bands;
    PARSE("OOKn", &rows, &out, &key, &n_bands);
    projection p = {0};
    borrow_chunk(&c, &p, rows, out, DENSE | SPARSE);
    require(&c, n_bands > 0 && (size_t)n_bands <= p.rows.n_components, MISMATCH);
    RUN(ON_TILES(IN_LANES, hashed_signs, key, n_bands));
}

FUNCTION(listed_signs) {
    PyObject *rows, *out, *offsets_in, *targets_in;
    double scale;
    PARSE("OOOOd", &rows, &out, &offsets_in, &targets_in, &scale);
    projection p = {0};
    borrow_chunk(&c, &p, rows, out, DENSE | SPARSE);
    const Py_buffer *offsets = borrow_indices(&c, offsets_in);
    const Py_buffer *targets = borrow(&c, targets_in, 1, "IL", 4, 0);
    if (!c.failed) require(&c, (size_t)offsets->shape[0] == p.rows.n_features + 1, MISMATCH);
    RUN(ON_TILES(IN_LANES, listed_signs, offsets->buf, targets->buf, targets->shape[0], scale));
}

FUNCTION(table_product) {
    PyObject *rows, *out, *codes_in;
    Py_ssize_t group;
    double scale;
    PARSE("OOOnd", &rows, &out, &codes_in, &group, &scale);
    projection p = {0};
    borrow_chunk(&c, &p, rows, out, DENSE);
    const Py_buffer *codes = borrow(&c, codes_in, 3, "B", 1, 0);
    if (require(&c, group == 3 || group == 5, "a group has 3 or 5 features"))
        require(&c,
                (size_t)codes->shape[1] == p.rows.n_components && codes->shape[2] == N_TABLES &&
                    (size_t)(codes->shape[0] * N_TABLES * group) >= p.rows.n_features,
                MISMATCH);
    RUN(ON_TILES(IN_LANES, table_product, codes->buf, group, scale));
}

#undef KERNELS
#define PROJECTION_METHODS                                                         \
    METHOD(normal), METHOD(signs), METHOD(hold_columns), METHOD(copy_rows),        \
        METHOD(sparse_times_dense), METHOD(sparse_times_random), METHOD(hadamard), \
        METHOD(hashed_signs), METHOD(listed_signs), METHOD(table_product),
