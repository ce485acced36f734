/* Whether this processor can run this build: the one function that is safe to call before that. */
#include <stdbool.h>

#ifdef __AVX512F__
#define WIDEST "avx512f"
#else
#define WIDEST "avx2"
#endif

__attribute__((target("no-avx"))) bool runs_here(void) {
    return __builtin_cpu_supports(WIDEST) && __builtin_cpu_supports("fma");
}
