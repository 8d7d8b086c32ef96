/* Round rows to a grid, and order them as a k-d tree does. */

/* Positions on the grid are worked out in whole parts of a step. */
enum { PART_BITS = 8, STEP_PARTS = 1 << PART_BITS, TOP_PART = 255 * STEP_PARTS };

/* Covers the rounding of an error to float32, and of the bound that it is taken from. */
#define ERROR_MARGIN (1 + 0x1p-10)

/* Write a row's codes, and how far, in steps, they are from the clipped row. */
static void round_row(const grid *g, const double *restrict x, size_t n, int32_t *restrict parts,
                      uint8_t *restrict codes, float errors[2]) {
    const double *restrict offsets = g->offsets;
    uint8_t *restrict fine = codes + WORD * g->n_coarse_words;
    double scale = g->scale * STEP_PARTS, total = 0;
    int32_t largest = 0;
    memset(codes, 0, WORD * g->n_words);
    for (size_t first = 0; first < n; first += 1 << 16) { /* so that `lost` cannot overflow */
        size_t end = MIN(first + (1 << 16), n);
        int32_t lost = 0;
        for (size_t j = first; j < end; j++) {
            double position = (x[j] - offsets[j]) * scale;
            position = position > 0 ? position : 0;
            parts[j] = (int32_t)(position < TOP_PART ? position : TOP_PART);
        }
        for (size_t j = first; j < end; j++) {
            int32_t code = (parts[j] + STEP_PARTS / 2) >> PART_BITS;
            int32_t error = abs(parts[j] - code * STEP_PARTS) + 1; /* one was cut off above */
            fine[j] = code, lost += error, largest = error > largest ? error : largest;
        }
        total += lost;
    }
    /* A vector's p-norm is at most this weighted mean of its sum and its largest value. */
    double norm = g->p == 1 ? total : largest * pow(total / largest, 1 / g->p);
    errors[FINE] = norm * (ERROR_MARGIN / STEP_PARTS);

    size_t n_coarse = g->n_coarse_words ? g->n_words - g->n_coarse_words : 0;
    int64_t lost = 0;
    for (size_t j = n; j < WORD * n_coarse; j++) parts[j] = 0;
    for (size_t word = 0; word < n_coarse; word++) {
        int32_t sum = 0;
        for (int j = 0; j < WORD; j++) sum += parts[WORD * word + j];
        int32_t code = (uint32_t)(sum + WORD * STEP_PARTS / 2) / (WORD * STEP_PARTS);
        codes[word] = code, lost += abs(sum - code * WORD * STEP_PARTS) + WORD;
    }
    errors[COARSE] = lost * (ERROR_MARGIN / STEP_PARTS);
}

/* Write the sums over groups of neighbouring columns, and then a bound on the rounding
 * in all of them together. With a group for each column, there is none. */
static void sum_groups(const double *x, size_t n, size_t n_groups, double *sums) {
    double size = 0, sum;
    if (n > n_groups) SUM_OVER(size, i, n, fabs(x[i]));
    int is_safe = size < 1e300;
    for (size_t group = 0, first = 0, end; group < n_groups; group++, first = end) {
        end = n > n_groups ? (group + 1) * n / n_groups : group + 1;
        SUM_OVER(sum, i, is_safe ? end - first : 0, x[first + i]);
        sums[group] = sum;
    }
    sums[n_groups] = is_safe ? size * (n * 0x1p-52) : INFINITY;
}

static status round_rows(const row_source *rows, const grid *g, uint8_t *codes, float *errors,
                         double *sums) {
    size_t n = rows->n_features;
    double *scratch = allocate_scratch(n * sizeof(double));
    int32_t *parts = allocate_scratch((n + WORD) * sizeof(int32_t));
    status outcome = scratch && parts ? DONE : NO_MEMORY;
    for (size_t row = 0; outcome == DONE && row < rows->n_rows; row++) {
        const double *x = row_values(rows, row, scratch);
        if (row + 1 < rows->n_rows) prefetch_row(rows, row + 1);
        round_row(g, x, n, parts, codes + row * WORD * g->n_words, errors + 2 * row);
        sum_groups(x, n, g->n_groups, sums + row * (g->n_groups + 1));
    }
    free_scratch(scratch), free_scratch(parts);
    return outcome;
}

/* Rows that tell along which group a cell is widest. */
enum { PROBE_ROWS = 16 };

/* Split `order` in halves by one group's sums, until its cells have `cell_rows` at most.
 * A left part is a power of two of cells, so that each node of the tree covers one. */
static void split_cells(const double *sums, size_t n_groups, size_t n_rows, uint64_t *order,
                        size_t n, size_t cell_rows) {
    if (n <= cell_rows) return;
    const double *widest = sums;
    double widest_spread = 0;
    for (const double *group = sums; group < sums + n_groups * n_rows; group += n_rows) {
        double spread = 0, last = group[order[n - 1]];
        for (size_t i = 0; i < PROBE_ROWS; i++) {
            double next = group[order[i * n / PROBE_ROWS]];
            spread += fabs(next - last), last = next;
        }
        if (spread > widest_spread) widest = group, widest_spread = spread;
    }
    /* In the cell's own units, float32 tells rows apart however far out the cell lies. */
    double origin = widest[order[n / 2]], scale = widest_spread ? 1 / widest_spread : 1;
    for (size_t i = 0; i < n; i++)
        order[i] = make_entry((widest[order[i]] - origin) * scale, order[i]);
    size_t n_left = cell_rows;
    while (2 * n_left < n) n_left *= 2;
    select_least(order, n, n_left);
    for (size_t i = 0; i < n; i++) order[i] = (uint32_t)order[i];
    split_cells(sums, n_groups, n_rows, order, n_left, cell_rows);
    split_cells(sums, n_groups, n_rows, order + n_left, n - n_left, cell_rows);
}
