/* From rows to sketches: a few leading floats, 8-bit codes, and a bound on the error.
 *
 * The product with the map is done here and not by BLAS, because the bound depends on
 * the order of the sums, and because BLAS's idle threads would slow the scan. */

/* A tile of sums that stays in registers, and the rows that are converted at a time. */
#define TILE_ROWS 6
#define TILE_VECTORS (VECTOR_BYTES == 64 ? 4 : 2)
#define PANEL_ROWS (8 * TILE_ROWS)

/* A longer row or sketch could overflow float32 in the scan. It gets an infinite error
 * instead, so it is always measured. */
#define LONGEST_SKETCH 1e15

/* Add the products over `depth` features to one tile of `out`. */
INLINE void add_tile(const float *x, size_t x_step, const float *matrix, size_t n_columns,
                     size_t depth, float *out, const int height, const int width) {
    vec sums[TILE_ROWS][TILE_VECTORS];
    UNROLL
    for (int r = 0; r < height; r++) UNROLL
    for (int v = 0; v < width; v++) sums[r][v] = (vec){0};
    for (size_t j = 0; j < depth; j++, matrix += n_columns) UNROLL
    for (int r = 0; r < height; r++) UNROLL
    for (int v = 0; v < width; v++) sums[r][v] += x[r * x_step + j] * AT(matrix + v * LANES);
    UNROLL
    for (int r = 0; r < height; r++) UNROLL
    for (int v = 0; v < width; v++) AT(out + r * n_columns + v * LANES) += sums[r][v];
}

/* What is fetched between two tiles, a few cache lines at a time, so that the products
 * hide the trips to memory: the next slab of the map, and the rows of the next panel. */
typedef struct {
    uintptr_t slab;
    const row_source *rows;
    const int64_t *row_ids;
    size_t n_rows, row_bytes, n_bytes_done;
} next_reads;

INLINE void look_ahead(next_reads *ahead, const int width) {
    const size_t n_bytes = SLAB * width * VECTOR_BYTES * TILE_ROWS / PANEL_ROWS;
    for (size_t i = 0; i < n_bytes; i += 64, ahead->slab += 64)
        __builtin_prefetch((const void *)ahead->slab, 0, 2);
    if (!ahead->n_rows) return;
    const char *row = ahead->rows->values + *ahead->row_ids * ahead->rows->row_step;
    for (size_t i = 0; i < n_bytes; i += 64, ahead->n_bytes_done += 64)
        __builtin_prefetch((const void *)((uintptr_t)row + ahead->n_bytes_done), 0, 2);
    if (ahead->n_bytes_done >= ahead->row_bytes)
        ahead->n_bytes_done = 0, ahead->row_ids++, ahead->n_rows--;
}

INLINE void add_tiles(const float *x, size_t x_step, size_t n_rows, const float *matrix,
                      size_t n_columns, size_t depth, float *out, next_reads *ahead,
                      const int width) {
    size_t r = 0;
    for (; r + TILE_ROWS <= n_rows; r += TILE_ROWS) {
        look_ahead(ahead, width);
        add_tile(x + r * x_step, x_step, matrix, n_columns, depth, out + r * n_columns, TILE_ROWS,
                 width);
    }
    for (; r < n_rows; r++)
        add_tile(x + r * x_step, x_step, matrix, n_columns, depth, out + r * n_columns, 1, width);
}

/* out = x @ matrix. Each product passes through at most SLAB + n_slabs additions. */
static void multiply_panel(const float *x, size_t x_step, size_t n_rows, const sketch_map *map,
                           const row_source *rows, const int64_t *next_ids, size_t n_next,
                           float *out) {
    size_t n_features = rows->n_features;
    int is_contiguous = rows->item_step == (ptrdiff_t)rows->item_size && rows->n_channels == 1;
    next_reads ahead = {.rows = rows,
                        .row_ids = next_ids,
                        .n_rows = is_contiguous ? MIN(n_next, n_rows) : 0,
                        .row_bytes = n_features * rows->item_size};
    size_t n_columns = map->n_columns;
    memset(out, 0, n_rows * n_columns * sizeof(float));
    for (size_t first = 0; first < n_features; first += SLAB) {
        ahead.slab = (uintptr_t)map->matrix + (first + SLAB) * n_columns * sizeof(float);
        for (size_t column = 0, width; column < n_columns; column += width * LANES) {
            size_t n_left = (n_columns - column) / LANES;
#define ADD_TILES(n)                                                                          \
    add_tiles(x + first, x_step, n_rows, map->matrix + first * n_columns + column, n_columns, \
              MIN(SLAB, n_features - first), out + column, &ahead, width = n)
            /* Five vectors go as three and two, since one alone would wait for loads. */
            if (n_left >= TILE_VECTORS && (TILE_VECTORS == 2 || n_left != 5))
                ADD_TILES(TILE_VECTORS);
            else if (TILE_VECTORS > 3 && n_left >= 3)
                ADD_TILES(MIN(3, TILE_VECTORS));
            else if (TILE_VECTORS > 2 && n_left == 2)
                ADD_TILES(2);
            else
                ADD_TILES(1);
#undef ADD_TILES
        }
    }
}

/* Round one run of coordinates to codes, and return the squared length of what is lost. */
static double round_run(const float *restrict coded, size_t n_coded, int largest_code,
                        int8_t *restrict codes, float *restrict floats) {
    uint32_t largest_bits = 0;
    float largest;
    /* Positive floats are ordered as their bits are, and integers vectorise. */
    for (size_t i = 0; i < n_coded; i++) {
        uint32_t bits;
        memcpy(&bits, coded + i, 4);
        bits &= 0x7FFFFFFF;
        largest_bits = bits > largest_bits ? bits : largest_bits;
    }
    memcpy(&largest, &largest_bits, 4);
    float scale = (largest > 1e-15f ? largest : 1e-15f) / largest_code, inverse = 1 / scale;
    int32_t sum_of_squares = 0;
    for (size_t i = 0; i < n_coded; i++) {
        int32_t code = (int32_t)(coded[i] * inverse + 128.5f) - 128;
        codes[i] = (int8_t)code;
        sum_of_squares += code * code;
    }
    double lost;
    SUM_OVER(lost, i, n_coded, squared(coded[i] - (double)scale * codes[i]));
    floats[CODE_SCALE] = scale;
    /* Lowering the norms covers the cancellation in |a|^2 + |b|^2 - 2 a.b. */
    floats[CODE_NORM] = (float)(squared(scale) * sum_of_squares * (1 - 0x1p-18));
    return lost;
}

/* Round a sketch of n values. `error` bounds its distance from the true sketch. */
static void round_sketch(const float *sketch, size_t n, double error, const sketch_map *map,
                         int largest_code, int8_t *codes, float *floats) {
    const float *coded = sketch + map->n_leading;
    size_t n_coded = n - map->n_leading, n_early = MIN(map->n_early, n_coded);
    double lost =
        round_run(coded, n_early, largest_code, codes, floats + EARLY) +
        round_run(coded + n_early, n_coded - n_early, largest_code, codes + n_early, floats + LATE);
    memset(codes + n_coded, 0, map->n_codes - n_coded);
    /* The last term covers every underflow. */
    floats[CODE_ERROR] = (float)((error + sqrt(lost)) * (1 + 0x1p-10) + 1e-15);
    memcpy(floats + FIRST_LEADING, sketch, map->n_leading * sizeof(float));
}

/* Some rows, centred and in float32, with their squared lengths. */
typedef struct {
    float *values;
    double *scratch, norms[PANEL_ROWS];
    size_t height, step;
} panel;

static int open_panel(panel *p, size_t n_rows, size_t n_features, const sketch_map *map) {
    /* Very wide rows go in a smaller panel, to save memory. */
    p->height = MIN(n_rows, !map->matrix ? 1 : n_features > 32768 ? TILE_ROWS : PANEL_ROWS);
    /* An odd number of cache lines keeps the rows from sharing a set of the cache. */
    p->step = (n_features + 15) / 16 * 16 | 16;
    p->values = allocate_scratch(p->height * p->step * sizeof(float));
    p->scratch = allocate_scratch(n_features * sizeof(double));
    return p->values && p->scratch;
}

static void close_panel(panel *p) { free_scratch(p->values), free_scratch(p->scratch); }

/* Load the first of `n_left` rows, as many as fit, and return how many they are. */
static size_t fill_panel(panel *p, const row_source *rows, const int64_t *row_ids, size_t n_left,
                         const sketch_map *map) {
    size_t d = rows->n_features, n = MIN(p->height, n_left);
    const double *center = map->center, scale = map->scale;
    for (size_t r = 0; r < n; r++) {
        float *restrict x = p->values + r * p->step;
        flat_row given = {p->scratch, 0};
        if (!map->matrix && r + 1 < n_left) prefetch_row(rows, row_ids[r + 1]);
        if (rows->normalization == UNIT_LENGTH)
            read_row(rows, row_ids[r], p->scratch);
        else
            given = flatten_row(rows, row_ids[r], p->scratch);
        for (size_t j = 0; j < d; j++) x[j] = (float)((value_at(given, j) - center[j]) * scale);
        SUM_OVER(p->norms[r], j, d, squared(x[j]));
    }
    return n;
}

static status project_rows(const row_source *rows, const int64_t *row_ids, size_t n_rows,
                           const sketch_map *map, float *out, double *norms) {
    panel p;
    status outcome = open_panel(&p, n_rows, rows->n_features, map) ? DONE : NO_MEMORY;
    for (size_t first = 0, n; outcome == DONE && first < n_rows; first += n) {
        n = fill_panel(&p, rows, row_ids + first, n_rows - first, map);
        multiply_panel(p.values, p.step, n, map, rows, row_ids + first + n, n_rows - first - n,
                       out + first * map->n_columns);
        memcpy(norms + first, p.norms, n * sizeof(double));
    }
    close_panel(&p);
    return outcome;
}

static status encode_rows(const row_source *rows, const int64_t *row_ids, size_t n_rows,
                          const sketch_map *map, int largest_code, int8_t *codes, float *floats) {
    size_t d = rows->n_features, n_floats = FIRST_LEADING + map->n_leading;
    size_t n_sketched = map->matrix ? MIN(map->n_columns, map->n_leading + map->n_codes) : d;
    /* Count the roundings to float32 that a term meets, each of at most 2^-24. */
    double n_roundings = map->matrix ? SLAB + (d + SLAB - 1) / SLAB + 4 : 2;
    double error_rate = n_roundings / (0x1p24 - n_roundings) * map->matrix_norm;
    panel p;
    float *sketches = allocate_scratch(PANEL_ROWS * map->n_columns * sizeof(float));
    status outcome = open_panel(&p, n_rows, d, map) && sketches ? DONE : NO_MEMORY;
    for (size_t first = 0, n; outcome == DONE && first < n_rows; first += n) {
        n = fill_panel(&p, rows, row_ids + first, n_rows - first, map);
        if (map->matrix)
            multiply_panel(p.values, p.step, n, map, rows, row_ids + first + n, n_rows - first - n,
                           sketches);
        for (size_t r = 0; r < n; r++, codes += map->n_codes, floats += n_floats) {
            double length = sqrt(p.norms[r]);
            if (length * map->matrix_norm < LONGEST_SKETCH) {
                round_sketch(map->matrix ? sketches + r * map->n_columns : p.values, n_sketched,
                             length * error_rate, map, largest_code, codes, floats);
            } else {
                memset(codes, 0, map->n_codes);
                memset(floats, 0, n_floats * sizeof(float));
                floats[CODE_ERROR] = INFINITY;
            }
        }
    }
    close_panel(&p);
    free_scratch(sketches);
    return outcome;
}
