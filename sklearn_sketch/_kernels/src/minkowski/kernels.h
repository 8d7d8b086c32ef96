/* The Minkowski search kernels, and their table. They build on those of neighbors/. */
#if REAL_BYTES == 4
#include "differences.h"
#include "grid.h"
#include "powers.h"

#include "compare.h"
#include "scan.h"

const minkowski_kernels TABLE_NAME(minkowski) = {
    .round_rows = round_rows,
    .split_cells = split_cells,
    .scan_grid = scan_grid,
};
#endif
