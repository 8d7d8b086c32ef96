/* The arguments of the neighbour search kernels, and their table. */

enum {
    BLOCK_ROWS = 64,   /* rows whose codes are stored and scanned together */
    FAN_OUT = 16,      /* children of a node in the tree of boxes */
    MAX_LEADING = 16,  /* coordinates of a sketch that may stay float32 */
    MAX_CODES = 65536, /* more 8-bit products could overflow their 32-bit sum */
    MAX_LEVELS = 7,    /* enough for 2^32 rows */
    SLAB = 64,         /* features whose products are summed before joining the total */
};

/* A row's codes come in an early and a late run. These floats go with them: a scale and
 * a norm for each run, one error, and then the leading coordinates. */
enum { EARLY, LATE };
enum { CODE_SCALE = 0, CODE_NORM = 2, CODE_ERROR = 4, FIRST_LEADING = 5 };

/* The stages of a scan, each of which counts the rows that pass it. */
enum { PAST_BOXES, PAST_LEADING, PAST_EARLY_CODES, N_STAGES };

typedef enum { AS_GIVEN, UNIT_LENGTH, STANDARDIZED } normalization;

/* Rows to be read where they lie. A row is its channels one after the other, and steps
 * are in bytes. */
typedef struct {
    const char *values;
    size_t n_rows, n_features, n_channels, item_size;
    ptrdiff_t row_step, channel_step, item_step;
    char kind; /* 'f', 'i' or 'u', as in NumPy */
    normalization normalization;
} row_source;

/* A row x has the sketch ((x - center) * scale) @ matrix. No matrix is the identity. */
typedef struct {
    const double *center;
    const float *matrix;
    size_t n_columns, n_leading, n_early, n_codes;
    double scale, matrix_norm;
} sketch_map;

/* The sketches of the training rows, by block. The boxes bound n_boxed leading
 * coordinates. Either the floats hold those too, or the codes repeat them. */
typedef struct {
    const uint8_t *codes;   /* [block][code / 4][row][code % 4], plus 128 */
    const float *floats;    /* [block][FIRST_LEADING + n_leading][row] */
    const float *boxes;     /* [node][lows, highs, error][child], lowest level first */
    const int64_t *row_ids; /* [block][row]; negative for padding */
    size_t n_blocks, n_boxed, n_leading, n_early, n_codes;
} code_table;

/* What a batch of queries looks for, and where the answers go. */
typedef struct {
    row_source rows, queries;
    size_t n_neighbors; /* 0 for all rows within the limit */
    int64_t exclusion_zone;
    double scale;     /* turns a distance into the units of the bounds */
    double *limits;   /* for each query, the largest distance wanted; lowered */
    int64_t *budgets; /* rows that each query may measure; lowered */
    int64_t *counts, *row_ids;
    double *distances;
    size_t capacity; /* of row_ids and distances */
    double p;        /* of the Minkowski distance between dense rows */
} search_job;

typedef struct {
    void (*read_rows)(const row_source *, const int64_t *row_ids, size_t n_rows,
                      const double *center, double scale, double *out, double *norms);
    status (*project_rows)(const row_source *, const int64_t *row_ids, size_t n_rows,
                           const sketch_map *, float *out, double *norms);
    status (*encode_rows)(const row_source *, const int64_t *row_ids, size_t n_rows,
                          const sketch_map *, int largest_code, int8_t *codes, float *floats);
    status (*order_rows)(const float *floats, size_t n_rows, size_t n_leading, int64_t *order);
    status (*scan_codes)(const search_job *, const code_table *, const int8_t *query_codes,
                         const float *query_floats, float late_weight, int use_dot, int64_t *work);
    status (*scan_products)(const search_job *, const int64_t *row_ids, size_t n_rows,
                            const double *products, const double *row_norms,
                            const double *query_norms);
    status (*measure_pairs)(const search_job *, const int64_t *row_ids, size_t n_rows);
} neighbors_kernels;

/* These kernels choose their own precision, so an instruction set has one table. */
extern const neighbors_kernels neighbors_baseline_f32, neighbors_avx2_f32, neighbors_avx512_f32;

/* Note where each level of the tree begins among the boxes, and where the last ends.
 * Return the number of levels. */
static inline int find_levels(size_t n_blocks, size_t starts[MAX_LEVELS + 1]) {
    int n_levels = 0;
    size_t n_nodes = n_blocks;
    starts[0] = 0;
    do {
        n_nodes = (n_nodes + FAN_OUT - 1) / FAN_OUT;
        starts[n_levels + 1] = starts[n_levels] + n_nodes;
        n_levels++;
    } while (n_nodes > 1);
    return n_levels;
}
