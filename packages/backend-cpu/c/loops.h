#pragma once
#include <stdint.h>

typedef union {
  int32_t number;
  float real;
} Word;

/** Runs a queue of calls on the WebAssembly memory. loops.c defines one of these, named by the macro RUN_LOOPS. */
typedef void RunLoops(char *memory, const Word *calls);

__attribute__((visibility("hidden"))) RunLoops runAvx512, runAvx2, runNeon;
