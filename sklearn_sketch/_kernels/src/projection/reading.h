/* Copy dense rows of any layout and element type to consecutive `real`s. */

/* Columns that are fetched before their turn: enough to cover the wait for memory. */
#define COLUMNS_AHEAD 16

#if REAL_BYTES == 4
#define FROM_REAL FROM_FLOAT32
#else
#undef FROM_REAL
#define FROM_REAL FROM_FLOAT64
#endif

/* A vector from adjacent float16 values. */
INLINE vec TYPED(load_halves)(const uint16_t *from) {
#if VECTOR_BYTES == 64 && REAL_BYTES == 4
    return (vec)_mm512_cvtph_ps(_mm256_loadu_si256((const __m256i *)from));
#elif VECTOR_BYTES == 64
    return (vec)_mm512_cvtps_pd(_mm256_cvtph_ps(_mm_loadu_si128((const __m128i *)from)));
#elif VECTOR_BYTES == 32 && REAL_BYTES == 4
    return (vec)_mm256_cvtph_ps(_mm_loadu_si128((const __m128i *)from));
#elif VECTOR_BYTES == 32
    return (vec)_mm256_cvtps_pd(_mm_cvtph_ps(_mm_loadl_epi64((const __m128i *)from)));
#else
#define WIDENED(h, i) widen_half(from[i])
    return (vec){EACH_LANE(WIDENED, 0)};
#endif
}

INLINE void TYPED(convert_halves)(real *restrict to, const uint16_t *from, size_t n) {
    size_t i = 0;
    if (VECTOR_BYTES > 16)
        for (; i + LANES <= n; i += LANES) AT(to + i) = TYPED(load_halves)(from + i);
    for (; i < n; i++) to[i] = widen_half(from[i]);
}

/* Convert `n` elements that lie `step` bytes apart. */
static void TYPED(convert)(real *restrict to, const char *restrict from, size_t n, ptrdiff_t step,
                           element type) {
#define CONVERT(name, stored, value)                                                           \
    case name:                                                                                 \
        if (step == sizeof(stored))                                                            \
            for (size_t i = 0; i < n; i++) to[i] = value(((const stored *)from)[i]);           \
        else                                                                                   \
            for (size_t i = 0; i < n; i++, from += step) to[i] = value(*(const stored *)from); \
        break;
    if (type == FROM_FLOAT16 && step == 2) {
        TYPED(convert_halves)(to, (const uint16_t *)from, n);
        return;
    }
    switch (type) {
        CONVERT(FROM_BOOL, uint8_t, !!)
        CONVERT(FROM_INT8, int8_t, )
        CONVERT(FROM_INT16, int16_t, )
        CONVERT(FROM_INT32, int32_t, )
        CONVERT(FROM_INT64, int64_t, )
        CONVERT(FROM_UINT8, uint8_t, )
        CONVERT(FROM_UINT16, uint16_t, )
        CONVERT(FROM_UINT32, uint32_t, )
        CONVERT(FROM_UINT64, uint64_t, )
        CONVERT(FROM_FLOAT16, uint16_t, widen_half)
        CONVERT(FROM_FLOAT32, float, )
        CONVERT(FROM_FLOAT64, double, )
    }
}

/* A place among the columns of all pieces. */
typedef struct {
    const piece *in, *end;
    size_t column;
} TYPED(cursor);

/* Return where the cursor's column has row `row`, and move to the next column. */
INLINE const char *TYPED(next_column)(TYPED(cursor) * at, size_t row) {
    const piece *p = at->in;
    const char *start =
        p->start + (ptrdiff_t)row * p->row_step + (ptrdiff_t)at->column * p->column_step;
    if (++at->column == p->n_columns) at->in++, at->column = 0;
    return start;
}

INLINE void TYPED(prefetch_column)(TYPED(cursor) * at, size_t row, size_t height) {
    if (at->in == at->end) return;
    ptrdiff_t step = at->in->row_step;
    const char *start = TYPED(next_column)(at, row);
    if (step <= 0 || step > 8) return;
    for (size_t byte = 0; byte < height * step; byte += 64) __builtin_prefetch(start + byte, 0, 2);
    __builtin_prefetch(start + height * step - 1, 0, 2);
}

/* Read at most MOST_TILE_ROWS rows, a few columns at a time, transposed in registers. */
static void TYPED(turn_columns)(real *restrict out, size_t out_step, const chunk *c, size_t row,
                                size_t height) {
    TYPED(cursor) at = {c->pieces, c->pieces + c->n_pieces, 0}, ahead = at;
    real converted[LANES][MOST_TILE_ROWS] __attribute__((aligned(64)));
    size_t whole = height / LANES * LANES;
    for (int j = 0; j < COLUMNS_AHEAD; j++) TYPED(prefetch_column)(&ahead, row, height);
    for (size_t first = 0; first < c->n_features; first += LANES) {
        size_t width = MIN(LANES, c->n_features - first);
        const real *columns[LANES];
        for (size_t j = 0; j < width; j++) {
            TYPED(prefetch_column)(&ahead, row, height);
            const piece *p = at.in;
            const char *start = TYPED(next_column)(&at, row);
            int usable = p->type == FROM_REAL && p->row_step == sizeof(real);
            if (!usable) TYPED(convert)(converted[j], start, height, p->row_step, p->type);
            columns[j] = usable ? (const real *)start : converted[j];
        }
        size_t turned = width == LANES ? whole : 0;
        for (size_t r = 0; r < turned; r += LANES) {
            vec v[LANES];
            UNROLL
            for (int j = 0; j < LANES; j++) v[j] = AT(columns[j] + r);
            TYPED(transpose)(v);
            UNROLL
            for (int i = 0; i < LANES; i++) AT(out + (r + i) * out_step + first) = v[i];
        }
        for (size_t r = turned; r < height; r++)
            for (size_t j = 0; j < width; j++) out[r * out_step + first + j] = columns[j][r];
    }
}

/* Write `height` rows of the chunk's pieces, from its row `row` on, `out_step` apart. */
static void TYPED(copy_rows)(void *out, size_t out_step, const chunk *c, size_t row,
                             size_t height) {
    const piece *p = c->pieces;
    real *to = out;
    size_t d = c->n_features;
    row += c->first_row;
    if (!lies_by_rows(c)) {
        for (size_t r = 0; r < height; r += MOST_TILE_ROWS)
            TYPED(turn_columns)(to + r * out_step, out_step, c, row + r,
                                MIN(MOST_TILE_ROWS, height - r));
        return;
    }
    const char *from = p->start + (ptrdiff_t)row * p->row_step;
    if (out_step == d && p->row_step == (ptrdiff_t)d * p->column_step)
        TYPED(convert)(to, from, height * d, p->column_step, p->type);
    else
        for (size_t r = 0; r < height; r++)
            TYPED(convert)(to + r * out_step, from + (ptrdiff_t)r * p->row_step, d, p->column_step,
                           p->type);
}

/* Point to the same rows in each column: in place if they are whole cache lines of adjacent
 * reals, and else converted and padded with zeros in `spare`, `spare_step` apart. */
static void TYPED(find_columns)(const void **columns, void *spare, size_t spare_step,
                                const chunk *c, size_t row, size_t height) {
    TYPED(cursor) at = {c->pieces, c->pieces + c->n_pieces, 0};
    size_t line = 64 / sizeof(real);
    for (size_t j = 0; j < c->n_features; j++) {
        const piece *p = at.in;
        columns[j] = TYPED(next_column)(&at, c->first_row + row);
        if (p->type == FROM_REAL && p->row_step == sizeof(real) && height % line == 0) continue;
        real *copy = spare;
        if (height % line) memset(copy + height / line * line, 0, 64);
        TYPED(convert)(copy, columns[j], height, p->row_step, p->type);
        columns[j] = copy;
        spare = copy + spare_step;
    }
}
