/* Every kernel for one `real`, and the table through which the binding calls them. */
#include "vectors.h"

#include "hadamard.h"
#include "products.h"
#include "scatter.h"
#include "tables.h"

const kernel_set TYPED(ISA) = {
    .normal = TYPED(normal),
    .signs = signs,
    .sparse_times_dense = TYPED(sparse_times_dense),
    .sparse_times_random = TYPED(sparse_times_random),
    .hadamard = TYPED(hadamard),
    .hashed_signs = TYPED(hashed_signs),
    .listed_signs = TYPED(listed_signs),
    .table_product = TYPED(table_product),
};

#undef real
#undef real_bits
#undef REAL_BYTES
#undef SUFFIX
#undef EACH_LANE
#undef EACH_STAGE
