/* What the processor and the operating system together support. */
#if defined(__GNUC__) && defined(__x86_64__)
static inline int has_avx2(void) { return __builtin_cpu_supports("avx2") != 0; }
static inline int has_avx512(void) {
    return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl")
        && __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512bw");
}
#else
static inline int has_avx2(void) { return 0; }
static inline int has_avx512(void) { return 0; }
#endif
