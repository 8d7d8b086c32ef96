/* Dense rows times a matrix of signs, with no multiplication.
 *
 * For a group of features, a table holds every signed sum of them: 32 sums of 5
 * features for signs +-1, or 27 sums of 3 features with zeros too. An output then adds
 * one entry per group. Sixteen tables of a tile fill at most 32 kB, the first-level
 * cache. A code is 8 times its entry's number, which x86 addressing scales for free.
 */
#define TABLE_SIZE 32

/* Entry number = sum of digit[f] * 2^f, with digits 0, 1 for -1, +1. */
INLINE void TYPED(tabulate_binary)(vec *restrict table, const vec *restrict x) {
    vec sum = x[0] + x[1], gap = x[0] - x[1], low[4] = {-sum, gap, -gap, sum};
    vec third[2] = {-x[2], x[2]}, fourth[2] = {-x[3], x[3]}, fifth[2] = {-x[4], x[4]};
    UNROLL
    for (int high = 0; high < 8; high++) {
        vec base = third[high % 2] + (fourth[high / 2 % 2] + fifth[high / 4]);
        UNROLL
        for (int i = 0; i < 4; i++) table[4 * high + i] = base + low[i];
    }
}

/* Entry number = sum of digit[f] * 3^f, with digits 0, 1, 2 for -1, 0, +1. */
INLINE void TYPED(tabulate_ternary)(vec *restrict table, const vec *restrict x) {
    /* NaN and infinity must reach the output, where they are looked for, even through
     * a zero of the matrix. */
    vec zero = x[0] * 0 + x[1] * 0 + x[2] * 0, low[3] = {zero - x[0], zero, zero + x[0]};
    UNROLL
    for (int i = 0; i < 9; i++) {
        vec middle = low[i % 3];
        if (i < 3) middle -= x[1];
        if (i > 5) middle += x[1];
        table[i] = middle - x[2];
        table[i + 9] = middle;
        table[i + 18] = middle + x[2];
    }
}

static void TYPED(look_up)(vec *restrict sums, size_t k, const vec *restrict tables,
                           const uint8_t *restrict codes) {
    for (size_t i = 0; i < k; i++, codes += N_TABLES) {
        vec part[4];
        UNROLL
        for (int t = 0; t < N_TABLES; t++) {
            vec entry =
                AT((const char *)(tables + t * TABLE_SIZE) + (size_t)codes[t] * (VECTOR_BYTES / 8));
            if (t >= 4) entry += part[t % 4];
            part[t % 4] = entry;
        }
        sums[i] += (part[0] + part[1]) + (part[2] + part[3]);
    }
}

static status TYPED(table_product)(const chunk *c, const uint8_t *codes, size_t group,
                                   double scale) {
    size_t k = c->n_components, width = N_TABLES * group;
    /* One spare vector keeps any byte, even a damaged code, within the tables. */
    size_t n_entries = N_TABLES * TABLE_SIZE + 1;
    vec *tables = TYPED(scratch)((n_entries + k) * LANES);
    if (!tables) return NO_MEMORY;
    vec *sums = tables + n_entries, tile[N_TABLES * 5];
    memset(tables, 0, n_entries * sizeof(vec));
    for (size_t row = 0; row < c->n_rows; row += LANES) {
        memset(sums, 0, k * sizeof(vec));
        for (size_t first = 0; first < c->n_features; first += width) {
            TYPED(load_tile)(tile, 1, c, row, first, width);
            TYPED(prefetch_tile)(c, row, first + width, width);
            for (int t = 0; t < N_TABLES; t++) {
                if (group == 5)
                    TYPED(tabulate_binary)(tables + t * TABLE_SIZE, tile + 5 * t);
                else
                    TYPED(tabulate_ternary)(tables + t * TABLE_SIZE, tile + 3 * t);
            }
            TYPED(look_up)(sums, k, tables, codes + first / width * k * N_TABLES);
        }
        TYPED(store_tile)(sums, 1, c, row, scale);
    }
    free_scratch(tables);
    return DONE;
}
