/* Which instructions this processor has and its operating system allows.
 *
 * Any translation unit may call the cpu_has_* functions, from any thread. On
 * x86-64 they read CPUID themselves, since __builtin_cpu_supports needs a run-time
 * library that clang-cl does not link, and older compilers do not know every feature's name.
 * The bits are those of Intel's Software Developer's Manual, under CPUID and XGETBV.
 */
#ifndef SKETCH_CPU_H
#define SKETCH_CPU_H

#include <stdint.h>

enum {
    CPU_WAS_ASKED = 1,
    CPU_AVX2 = 2,
    CPU_AVX512 = 4,
    CPU_AVX_VNNI = 8,
    CPU_AVX512_VNNI = 16,
    CPU_ARM_DOT_PRODUCT = 32,
};

/* GCC for Windows cannot align the stack for AVX (its bug 54412), so a build by that
 * compiler reports no features, and keeps to the baseline kernels. */
#if defined(__x86_64__) && (defined(__clang__) || !(defined(_WIN32) || defined(__CYGWIN__)))
typedef struct {
    uint32_t eax, ebx, ecx, edx;
} cpu_registers;

static inline cpu_registers cpu_identify(uint32_t leaf, uint32_t subleaf) {
    cpu_registers r;
    /* Clang may keep its base pointer in rbx, so rbx is put back. */
    __asm__ volatile("xchgq %%rbx, %q1\n\tcpuid\n\txchgq %%rbx, %q1"
                     : "=a"(r.eax), "=&r"(r.ebx), "=c"(r.ecx), "=d"(r.edx)
                     : "0"(leaf), "2"(subleaf));
    return r;
}

/* A bit for each group of registers that the operating system saves between threads. */
static inline uint32_t cpu_saved_registers(void) {
    uint32_t low, high;
    __asm__ volatile("xgetbv" : "=a"(low), "=d"(high) : "c"(0));
    return low;
}

static inline int cpu_all_bits(uint32_t value, uint32_t bits) { return (value & bits) == bits; }

static inline int cpu_read_features(void) {
    const uint32_t fma = 1u << 12, xgetbv = 1u << 27, avx = 1u << 28, f16c = 1u << 29;
    const uint32_t avx2 = 1u << 5, avx_vnni = 1u << 4, avx512_vnni = 1u << 11;
    const uint32_t avx512_f_dq_bw_vl = 1u << 16 | 1u << 17 | 1u << 30 | 1u << 31;
    const uint32_t registers_of_avx = 0x06, registers_of_avx512 = 0xE0;

    uint32_t last_leaf = cpu_identify(0, 0).eax;
    if (last_leaf < 7 || !cpu_all_bits(cpu_identify(1, 0).ecx, fma | xgetbv | avx | f16c)) return 0;
    uint32_t saved = cpu_saved_registers();
    cpu_registers extended = cpu_identify(7, 0);
    if (!cpu_all_bits(saved, registers_of_avx) || !(extended.ebx & avx2)) return 0;

    int features = CPU_AVX2;
    uint32_t last_subleaf = extended.eax;
    if (last_subleaf >= 1 && cpu_identify(7, 1).eax & avx_vnni) features |= CPU_AVX_VNNI;
    if (cpu_all_bits(saved, registers_of_avx512) && cpu_all_bits(extended.ebx, avx512_f_dq_bw_vl))
        features |= CPU_AVX512 | (extended.ecx & avx512_vnni ? CPU_AVX512_VNNI : 0);
    return features;
}
#elif defined(__aarch64__) && defined(__ARM_FEATURE_DOTPROD)
/* The compiler's target promises the instruction, as that of every Apple processor does. */
static inline int cpu_read_features(void) { return CPU_ARM_DOT_PRODUCT; }
#elif defined(__aarch64__) && defined(__linux__)
#include <sys/auxv.h>

static inline int cpu_read_features(void) {
    const unsigned long asimddp = 1ul << 20; /* HWCAP_ASIMDDP, which old headers lack */
    return getauxval(AT_HWCAP) & asimddp ? CPU_ARM_DOT_PRODUCT : 0;
}
#else
static inline int cpu_read_features(void) { return 0; }
#endif

/* CPUID takes microseconds in a virtual machine, so the answer is kept. */
static inline int cpu_has(int feature) {
    static int kept;
    int features = __atomic_load_n(&kept, __ATOMIC_RELAXED);
    if (!features) {
        features = cpu_read_features() | CPU_WAS_ASKED;
        __atomic_store_n(&kept, features, __ATOMIC_RELAXED);
    }
    return (features & feature) != 0;
}

/* All that isa_avx2.c enables: AVX2, FMA and F16C. */
static inline int cpu_has_avx2(void) { return cpu_has(CPU_AVX2); }

/* All that isa_avx512.c enables: the above, and AVX-512 F, DQ, BW and VL. */
static inline int cpu_has_avx512(void) { return cpu_has(CPU_AVX512); }

/* The avx2 set, and 8-bit dot products in 256-bit vectors: target("avxvnni"). */
static inline int cpu_has_avx_vnni(void) { return cpu_has(CPU_AVX_VNNI); }

/* The avx512 set, and 8-bit dot products in 512-bit vectors: target("avx512vnni"). */
static inline int cpu_has_avx512_vnni(void) { return cpu_has(CPU_AVX512_VNNI); }

/* ARM's 8-bit dot products, SDOT and UDOT. */
static inline int cpu_has_arm_dot_product(void) { return cpu_has(CPU_ARM_DOT_PRODUCT); }

#endif
