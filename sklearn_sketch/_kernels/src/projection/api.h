/* The arguments of the projection kernels, and their table. */

/* The type of the values in dense rows. Within a kind, each is twice the one before. */
typedef enum {
    FROM_INT8,
    FROM_INT16,
    FROM_INT32,
    FROM_INT64,
    FROM_UINT8,
    FROM_UINT16,
    FROM_UINT32,
    FROM_UINT64,
    FROM_BOOL,
    FROM_FLOAT16,
    FROM_FLOAT32,
    FROM_FLOAT64,
} element;

static inline size_t element_bytes(element type) { return (size_t)1 << type % 4; }

/* Neighbouring columns of one type. The steps are in bytes. */
typedef struct {
    const char *start;
    ptrdiff_t row_step, column_step;
    size_t n_columns;
    element type;
} piece;

/* A chunk of input rows and its output.
 *
 * Sparse rows have `values`, `indices` and `indptr`. Dense rows lie in `pieces`, from
 * `first_row` on, which only copy_rows and find_columns read. The other kernels get them as
 * `values`, with `row_step` values from one row to the next. Most take a row in each vector
 * lane. Those get the output's type, and may get `columns` instead, each a whole number of
 * cache lines long. The one that takes a row at a time reads any `type`. */
typedef struct {
    const void *values, **columns;
    const int64_t *indices, *indptr;
    const piece *pieces;
    element type;
    size_t n_pieces, first_row, row_step, n_rows, n_features, n_components;
    void *out;
} chunk;

/* Whether a row's values lie closer together than a column's. */
static inline int lies_by_rows(const chunk *c) {
    return c->n_pieces == 1 && llabs(c->pieces->column_step) <= llabs(c->pieces->row_step);
}

/* Rows that are read from each column at one visit. */
enum { MOST_TILE_ROWS = 64 };

/* Whether the Hadamard kernel takes a row in each lane, and not a row at a time. */
static inline int is_narrow(const chunk *c, size_t block) {
    return !c->indptr && 16 <= block && block <= 256 && c->n_features <= block;
}

/* Each component's codes for the table kernel come in runs of this many. */
enum { N_TABLES = 16 };

/* The Hadamard kernel shuffles a block in runs of this many values. */
enum { RUN_LENGTH = 16 };

typedef struct {
    void (*normal)(void *out, const int64_t *features, size_t n_features, size_t n_components,
                   uint64_t key, double scale);
    void (*signs)(int8_t *out, const int64_t *features, size_t n_features, size_t n_components,
                  uint64_t key, uint32_t threshold);
    void (*copy_rows)(void *out, size_t out_step, const chunk *, size_t row, size_t height);
    void (*find_columns)(const void **columns, void *spare, size_t spare_step, const chunk *,
                         size_t row, size_t height);
    status (*sparse_times_dense)(const chunk *, const void *matrix);
    status (*sparse_times_random)(const chunk *, uint64_t key, uint32_t threshold, double scale);
    status (*hadamard)(const chunk *, const uint64_t *signs, size_t n_rounds, size_t n_words,
                       size_t block, const int64_t *places, const int64_t *picks);
    status (*hashed_signs)(const chunk *, uint64_t key, size_t n_bands);
    status (*listed_signs)(const chunk *, const int64_t *offsets, const uint32_t *targets,
                           size_t n_targets, double scale);
    status (*table_product)(const chunk *, const uint8_t *codes, size_t group, double scale);
} projection_kernels;

DECLARE_TABLES(projection);
