/* The projection kernels for one `real`, and their table. */
#include "reading.h"
#include "tiles.h"
#include "walsh.h"

#include "hadamard.h"
#include "narrow.h"
#include "products.h"
#include "scatter.h"
#include "tables.h"

static status TYPED(hadamard)(const chunk *c, const uint64_t *signs, size_t n_rounds,
                              size_t n_words, size_t block, const int64_t *places,
                              const int64_t *picks) {
    if (is_narrow(c, block))
        return TYPED(narrow_hadamard)(c, signs, n_rounds, n_words, block, picks);
    hadamard_map map = {signs, n_rounds, n_words, block, places};
    return TYPED(hadamard_by_rows)(c, &map, picks);
}

const projection_kernels TABLE_NAME(projection) = {
    .normal = TYPED(normal),
    .signs = signs,
    .copy_rows = TYPED(copy_rows),
    .find_columns = TYPED(find_columns),
    .sparse_times_dense = TYPED(sparse_times_dense),
    .sparse_times_random = TYPED(sparse_times_random),
    .hadamard = TYPED(hadamard),
    .hashed_signs = TYPED(hashed_signs),
    .listed_signs = TYPED(listed_signs),
    .table_product = TYPED(table_product),
};
