/* The fast Johnson-Lindenstrauss transform, one row at a time.
 *
 * A block of the row stays in cache through its rounds and is added, with the last
 * round's signs and its runs shuffled, to a total. One more transform of the total gives
 * the outputs. A lone block needs no total: it takes its last round like the others.
 */
/* How far ahead to prefetch. */
#define LOOKAHEAD_BYTES 32768

#if REAL_BYTES == 4 /* once for both types */
typedef struct {
    const uint64_t *signs;
    size_t n_rounds, n_words, block;
    const int64_t *places;
} hadamard_map;

/* Whether float32 holds every sum before the last transform exactly. After one round each is
 * a signed sum of the row's values, and it holds the integers up to 2^24. */
INLINE int sums_exactly_in_float32(const chunk *c, const hadamard_map *map) {
    return !c->indptr && element_bytes(c->type) == 1 && map->n_rounds == 2 &&
           c->n_features <= (1 << 24) / 256;
}
#endif

/* One block of a sparse row, or NULL if it holds no entry. The search starts at entry
 * `*from`; in a sorted row it stops at the block's end, and moves `*from` there. */
INLINE const real *TYPED(scatter_block)(real *restrict work, const chunk *c, int64_t *from,
                                        int64_t end, int sorted, size_t first, size_t block) {
    const real *filled = NULL;
    for (int64_t p = *from; p < end; p++) {
        size_t at = (size_t)c->indices[p] - first;
        if (at >= block && sorted) break;
        if (at >= block) continue;
        if (!filled) filled = memset(work, 0, block * sizeof(real));
        work[at] += ((const real *)c->values)[p];
        *from += sorted;
    }
    return filled;
}

/* Take the blocks of a row through their rounds. Several blocks end up summed in `total`,
 * and a lone one finished in `work`. */
static void TYPED(mix_blocks)(real *total, real *work, const chunk *c, size_t row,
                              const hadamard_map *map, lookahead *ahead) {
    size_t d = c->n_features, block = map->block, n_rounds = map->n_rounds;
    size_t size = element_bytes(c->type), n_runs = (block + RUN_LENGTH - 1) / RUN_LENGTH;
    int folds = d > block;
    if (folds || c->indptr) memset(folds ? total : work, 0, block * sizeof(real));
    int64_t from = c->indptr ? c->indptr[row] : 0, end = c->indptr ? c->indptr[row + 1] : 0;
    int sorted = 1;
    for (int64_t p = from + 1; p < end; p++) sorted &= c->indices[p - 1] <= c->indices[p];
    TYPED(ending) stays = {STAYS};
    TYPED(ending)
    last = {n_rounds == 1 ? STAYS
            : folds       ? FOLDS
                          : GOES_AGAIN,
            map->signs + (n_rounds - 1) * map->n_words, total, map->places};
    for (size_t first = 0; first < d; first += block, last.places += n_runs) {
        const void *source = work;
        element type = FROM_REAL;
        size_t length = block;
        if (c->indptr) {
            if (!TYPED(scatter_block)(work, c, &from, end, sorted, first, block)) continue;
        } else {
            length = MIN(block, d - first);
            type = c->type;
            source = (const char *)c->values + (row * c->row_step + first) * size;
            const char *after = (const char *)source + length * size;
            size_t left = ((c->n_rows - row - 1) * c->row_step + d - first - length) * size;
            if (ahead->next < after) ahead->next = after;
            ahead->end = after + MIN(left, LOOKAHEAD_BYTES);
        }
        size_t r = 0;
        for (; r + 2 < n_rounds; r++, source = work, type = FROM_REAL, length = block) {
            TYPED(round)(work, source, type, length, block, map->signs + r * map->n_words, stays,
                         first, ahead);
            /* The last two rounds are scaled on the way out; more could overflow. */
            real unit = 1 / sqrt(block);
            for (size_t i = 0; i < block; i++) work[i] *= unit;
        }
        TYPED(round)(work, source, type, length, block, map->signs + r * map->n_words, last, first,
                     ahead);
    }
}

/* out[i] = scale * values[picks[i]]. Meanwhile fetch the place for the next row's outputs. */
INLINE void TYPED(pick)(real *restrict out, const real *restrict values, const int64_t *picks,
                        size_t k, real scale) {
    size_t i = 0;
#define PICKED(h, lane) values[picks[i + lane]]
    for (; i + LANES <= k; i += LANES) {
        __builtin_prefetch(out + k + i, 1);
        AT(out + i) = (vec){EACH_LANE(PICKED, 0)} * scale;
    }
    for (; i < k; i++) out[i] = values[picks[i]] * scale;
}

static status TYPED(hadamard_by_rows)(const chunk *c, const hadamard_map *map,
                                      const int64_t *picks) {
    size_t k = c->n_components, block = map->block;
    real *work = TYPED(scratch)(2 * block);
    if (!work) return NO_MEMORY;
    int folds = c->n_features > block;
    real *total = folds ? work + block : work;
    real unit = 1 / sqrt(block), scale = (map->n_rounds > 1 ? unit : 1) / sqrt(k);
    lookahead ahead = {c->values, c->values};
    for (size_t row = 0; row < c->n_rows; row++) {
        const void *sums = total;
        element type = FROM_REAL;
        if (REAL_BYTES == 8 && folds && sums_exactly_in_float32(c, map)) {
            float *narrow = (float *)work;
            mix_blocks_f32(narrow + block, narrow, c, row, map, &ahead);
            sums = narrow + block, type = FROM_FLOAT32;
        } else {
            TYPED(mix_blocks)(total, work, c, row, map, &ahead);
        }
        if (folds)
            TYPED(round)(total, sums, type, block, block, NULL, (TYPED(ending)){STAYS}, 0, &ahead);
        TYPED(pick)((real *)c->out + row * k, total, picks, k, scale);
    }
    free_scratch(work);
    return DONE;
}
