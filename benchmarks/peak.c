// Prints the GFLOP/s of one core that does nothing but fused multiply-adds in registers, at its widest vectors.
#include <stdio.h>
#include <time.h>

#include "../packages/backend-cpu/c/vector.h"

enum { SUMS = 12, ROUNDS = 20000000 };

int main(void) {
  static volatile float unknown;
  double best = 0;
  for (int trial = 0; trial < 20; trial++) {
    const Vector factor = splat(unknown);
    Vector sums[SUMS];
    UNROLLED for (int i = 0; i < SUMS; i++) sums[i] = splat(unknown);
    const clock_t start = clock();
    for (int round = 0; round < ROUNDS; round++) {
      UNROLLED for (int i = 0; i < SUMS; i++) sums[i] = mulAdd(factor, factor, sums[i]);
    }
    UNROLLED for (int i = 0; i < SUMS; i++) unknown = sums[i][0];
    const double rate = 2e-9 * LANES * SUMS * ROUNDS * CLOCKS_PER_SEC / (double)(clock() - start);
    if (rate > best) best = rate;
  }
  printf("%.0f\n", best);
}
