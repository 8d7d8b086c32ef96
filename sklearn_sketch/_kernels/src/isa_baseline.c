/* The kernels in 128-bit vectors: SSE2 on x86-64, NEON on ARM. */
#include "kernels.h"

#define ISA baseline
#define VECTOR_BYTES 16
#include "instantiate.h"
