/* The neighbour search kernels, and their table. Sketches are always float32 and
 * distances float64, so nothing is compiled a second time for another `real`. */
#if REAL_BYTES == 4
#include "rows.h"
#include "measure.h"
#include "select.h"

#include "../hits.h"
#include "../minkowski/distance.h"
#include "collect.h"
#include "all_pairs.h"
#include "dots.h"
#include "encode.h"
#include "scan.h"

const neighbors_kernels TABLE_NAME(neighbors) = {
    .read_rows = read_rows,
    .project_rows = project_rows,
    .encode_rows = encode_rows,
    .order_rows = order_rows,
    .scan_codes = scan_codes,
    .scan_products = scan_products,
    .measure_pairs = measure_pairs,
};
#endif
