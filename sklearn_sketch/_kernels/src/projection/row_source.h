/* Bring the rows of a `projection` to its kernel, in a form that the kernel reads. */

/* A tile of converted or transposed rows should stay in the second-level cache, but each
 * visit to a column should read whole cache lines. */
enum { TILE_BYTES = 1 << 18, LARGEST_TILE_BYTES = 1 << 23, LEAST_TILE_ROWS = 16 };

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
    if (all->n_pieces == 1 && first->column_step == size &&
        first->row_step >= (ptrdiff_t)d * size &&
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
        kernels->find_columns(t->rows.columns, t->scratch, t->column_step, all, row,
                              t->rows.n_rows);
    else if (t->scratch)
        kernels->copy_rows(t->scratch, t->rows.row_step, all, row, t->rows.n_rows);
    t->next_row += t->rows.n_rows;
    return 1;
}

/* The status of calling a kernel on every tile of the projection `p`. */
#define ON_TILES(takes, kernel, ...)                                               \
    ({                                                                             \
        tiles t = plan_tiles(&p, takes);                                           \
        while (next_tile(&t)) t.outcome = p.kernels->kernel(&t.rows, __VA_ARGS__); \
        t.outcome;                                                                 \
    })
