/* Every family's kernels for one `real`. */
#include "vectors.h"

#include "projection/kernels.h"
#include "neighbors/kernels.h"
#include "series/kernels.h"

#include "minkowski/kernels.h"

#undef real
#undef real_bits
#undef REAL_BYTES
#undef SUFFIX
#undef EACH_LANE
#undef EACH_STAGE
