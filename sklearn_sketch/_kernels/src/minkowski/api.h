/* The arguments of the Minkowski search kernels, and their table. */

enum {
    WORD = 8,        /* codes that one instruction compares and adds up */
    STRIP_ROWS = 8,  /* rows whose words lie side by side */
    MAX_GROUPS = 16, /* groups of columns whose sums the boxes bound */
};

/* A row has a fine code for each value. It may also have a coarse one for each word. */
enum { COARSE, FINE };

/* A value x of column j lies (x - offsets[j]) * scale steps up a grid of 256 levels. */
typedef struct {
    const double *offsets;
    double scale, p;
    size_t n_coarse_words, n_words; /* the second includes the first */
    size_t n_groups;
} grid;

/* The training rows on a grid. A place is a position in the order of the tree. */
typedef struct {
    const uint8_t *codes;   /* [strip][word][row][WORD], the coarse words first */
    const float *errors;    /* [COARSE or FINE][place] */
    const double *boxes;    /* [node][lows, highs][child], lowest level first */
    const int64_t *row_ids; /* [place]; negative for padding */
    size_t n_blocks;
} grid_table;

typedef struct {
    status (*round_rows)(const row_source *, const grid *, uint8_t *codes, float *errors,
                         double *sums);
    void (*split_cells)(const double *sums, size_t n_groups, size_t n_rows, uint64_t *order,
                        size_t n, size_t cell_rows);
    status (*scan_grid)(const search_job *, const grid *, const grid_table *, int64_t *n_compared);
} minkowski_kernels;

extern const minkowski_kernels minkowski_baseline_f32, minkowski_avx2_f32, minkowski_avx512_f32;
