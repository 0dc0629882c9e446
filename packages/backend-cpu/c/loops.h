#pragma once
#include <stdint.h>

/** Whether the assembler can be trusted to know AVX-VNNI. One instruction that it did not would lose the whole addon. */
#if __GNUC__ >= 11 || __clang_major__ >= 14
#define KNOWS_AVX_VNNI 1
#else
#define KNOWS_AVX_VNNI 0
#endif

typedef union {
  int32_t number;
  float real;
} Word;

/** Runs a queue of calls on the WebAssembly memory. loops.c defines one of these, named by the macro RUN_LOOPS. */
typedef void RunLoops(char *memory, const Word *calls);

__attribute__((visibility("hidden"))) RunLoops runAvx512, runAvx2, runNeon;
