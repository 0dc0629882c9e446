// The N-API addon. It declares the few calls that it makes, so that it builds with no headers of Node's.
#include <stddef.h>

#include "loops.h"

typedef void *Env, *Value, *CallInfo;
typedef Value Callback(Env, CallInfo);

#define NAPI_CALLS(X)                                                                   \
  X(napi_get_cb_info, (Env, CallInfo, size_t *, Value *, Value *, void **))             \
  X(napi_get_value_uint32, (Env, Value, uint32_t *))                                    \
  X(napi_get_typedarray_info, (Env, Value, int *, size_t *, void **, Value *, size_t *)) \
  X(napi_create_function, (Env, const char *, size_t, Callback *, void *, Value *))     \
  X(napi_set_named_property, (Env, Value, const char *, Value))

#if defined(_WIN32)
// A DLL cannot leave symbols open, so they are looked up in the running program, whatever its name.
#include <windows.h>
#define DECLARE(name, parameters) static int(*name) parameters;
#define LOOK_UP(name, parameters) name = (int(*) parameters)(void *)GetProcAddress(GetModuleHandleW(NULL), #name);
#define EXPORTED __declspec(dllexport)
#if defined(NO_C_RUNTIME)
BOOL WINAPI DllMainCRTStartup(HINSTANCE library, DWORD reason, void *reserved) {
  (void)library, (void)reason, (void)reserved;
  return TRUE;
}
#if defined(__x86_64__)
// Windows grows a stack a page at a time. So a function with a larger frame first calls this, with the frame's size in
// rax, to read each of its pages in turn. It must change no register.
__asm__(".text; .globl ___chkstk_ms; ___chkstk_ms: push %rcx; xor %ecx, %ecx\n"
        "1: sub $4096, %rcx; test %rcx, 16(%rsp,%rcx); add %rax, %rcx; jnc 2f; sub %rax, %rcx; jmp 1b\n"
        "2: pop %rcx; ret");
#endif
#endif
#else
#define DECLARE(name, parameters) int name parameters;
#define LOOK_UP(name, parameters)
#define EXPORTED __attribute__((visibility("default")))
#endif
NAPI_CALLS(DECLARE)

#if defined(__x86_64__)
#include <cpuid.h>
#include <xmmintrin.h>

/** Subnormals count as zero, since lanes past the end of a row may hold some, and many processors crawl on them. */
static inline void runOn(RunLoops *loops, char *memory, const Word *calls) {
  const unsigned mode = _mm_getcsr();
  _mm_setcsr(mode | 0x8040);
  loops(memory, calls);
  _mm_setcsr(mode);
}
#else
static inline void runOn(RunLoops *loops, char *memory, const Word *calls) { loops(memory, calls); }
#endif

/** For each instruction set, `name(bytes)` takes a view of a shared memory, which never moves, and gives `run(address)`. */
#define DEFINE_BINDING(name, loops)                                         \
  static Value name##Run(Env env, CallInfo info) {                          \
    size_t count = 1;                                                       \
    Value argument;                                                         \
    void *memory;                                                           \
    uint32_t address;                                                       \
    if (!napi_get_cb_info(env, info, &count, &argument, NULL, &memory) &&   \
        !napi_get_value_uint32(env, argument, &address))                    \
      runOn(loops, memory, (const Word *)((char *)memory + address));       \
    return NULL;                                                            \
  }                                                                         \
  static Value name##Bind(Env env, CallInfo info) { return bindTo(env, info, name##Run); }

#if defined(__linux__)
#include <sys/mman.h>

/** Over all that the memory may grow to. A step sweeps far more small pages than the processor can keep addresses of. */
static void preferHugePages(void *memory) { madvise(memory, (size_t)1 << 32, MADV_HUGEPAGE); }
#else
static void preferHugePages(void *memory) { (void)memory; }
#endif

static Value bindTo(Env env, CallInfo info, Callback *run) {
  size_t count = 1;
  Value bytes, function = NULL;
  void *memory;
  if (napi_get_cb_info(env, info, &count, &bytes, NULL, NULL) ||
      napi_get_typedarray_info(env, bytes, NULL, NULL, &memory, NULL, NULL))
    return NULL;
  preferHugePages(memory);
  napi_create_function(env, "run", 3, run, memory, &function);
  return function;
}

static void offer(Env env, Value exports, const char *name, Callback *bind) {
  Value function;
  if (!napi_create_function(env, NULL, 0, bind, NULL, &function)) napi_set_named_property(env, exports, name, function);
}

#if defined(__x86_64__)
DEFINE_BINDING(avx512, runAvx512)
DEFINE_BINDING(avx2, runAvx2)

/** The processor must have the instructions, and the operating system must save their registers. */
static void offerAll(Env env, Value exports) {
  unsigned a, b, c, d, saved;
  const unsigned needed = bit_OSXSAVE | bit_AVX | bit_FMA | bit_F16C;
  if (!__get_cpuid(1, &a, &b, &c, &d) || (c & needed) != needed || !__get_cpuid_count(7, 0, &a, &b, &c, &d)) return;
  __asm__("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
  const unsigned wide = bit_AVX512F | bit_AVX512DQ | bit_AVX512VL | bit_AVX512BW;
  if ((b & wide) == wide && (saved & 0xe6) == 0xe6) {
    if (c & bit_AVX512VNNI) offer(env, exports, "avx512-vnni", avx512Bind);
    offer(env, exports, "avx512", avx512Bind);
  }
  if (!(b & bit_AVX2) || (saved & 6) != 6) return;
  const unsigned avxVnni = 1 << 4;
  if (KNOWS_AVX_VNNI && a >= 1 && __get_cpuid_count(7, 1, &a, &b, &c, &d) && (a & avxVnni))
    offer(env, exports, "avx2-vnni", avx2Bind);
  offer(env, exports, "avx2", avx2Bind);
}
#else
DEFINE_BINDING(neon, runNeon)

#if defined(__linux__)
#include <sys/auxv.h>
#define HAS_DOT_PRODUCT (getauxval(AT_HWCAP) & 1 << 20) // HWCAP_ASIMDDP
#elif defined(_WIN32)
#define HAS_DOT_PRODUCT IsProcessorFeaturePresent(43) // PF_ARM_V82_DP_INSTRUCTIONS_AVAILABLE
#else
#define HAS_DOT_PRODUCT 1 // Every Mac with an Arm processor has it.
#endif

static void offerAll(Env env, Value exports) {
  if (HAS_DOT_PRODUCT) offer(env, exports, "neon-dot", neonBind);
  offer(env, exports, "neon", neonBind);
}
#endif

/** Exports a binding for each instruction set that this processor has, the fastest first. */
EXPORTED Value napi_register_module_v1(Env env, Value exports) {
  NAPI_CALLS(LOOK_UP)
  offerAll(env, exports);
  return exports;
}
