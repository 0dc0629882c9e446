// Softmax down the columns of a table of scores, [tokens, QUERIES], as in assembly/scores.ts.
#pragma once
#include "activation.h"

enum { QUERIES = 64 };

/** A row of each, for the keys so far. */
typedef struct {
  float highest[QUERIES], total[QUERIES], correction[QUERIES], share[QUERIES];
} Running;

/** Replaces each score s by e^(scale·(s − highest)), for one more block of keys. */
static void softmaxStep(float *table, Running *running, Index count, Index tokens, float scale, Index isFirst) {
  const float *end = table + tokens * QUERIES;
  const float factor = scale * LOG2E;
  for (Index query = 0; query < count; query += LANES) {
    const Vector before = isFirst ? splat(-__FLT_MAX__) : load(running->highest + query);
    // Two at a time, since one would wait for itself.
    Vector highest = before, other = load(end - QUERIES + query);
    for (float *at = table + query; at + QUERIES < end; at += 2 * QUERIES) {
      highest = atLeast(highest, load(at));
      other = atLeast(other, load(at + QUERIES));
    }
    highest = atLeast(highest, other);
    const Vector correction = vanishingExp2((before - highest) * factor);
    Vector total = isFirst ? splat(0) : load(running->total + query) * correction;
    float *at = table + query;
    // Four at a time, since each is a long chain of steps.
    for (; at + 3 * QUERIES < end; at += 4 * QUERIES) {
      Vector weights[4];
      UNROLLED for (int i = 0; i < 4; i++) weights[i] = vanishingExp2((load(at + i * QUERIES) - highest) * factor);
      UNROLLED for (int i = 0; i < 4; i++) {
        store(at + i * QUERIES, weights[i]);
        total += weights[i];
      }
    }
    for (; at < end; at += QUERIES) {
      store(at, vanishingExp2((load(at) - highest) * factor));
      total += load(at);
    }
    store(running->highest + query, highest);
    store(running->total + query, total);
    store(running->correction + query, correction);
    store(running->share + query, choose(total == 0, total, 1 / total));
  }
}

static void scaleColumns(float *table, const float *factors, Index count, Index rows) {
  for (Index query = 0; query < count; query += LANES) {
    const Vector factor = load(factors + query);
    for (Index i = query; i < rows * QUERIES; i += QUERIES) store(table + i, load(table + i) * factor);
  }
}

/** Replaces dP by dS = scale·P·(dP − Σ P·dP). */
static void softmaxGradient(float *dp, const float *p, Index count, Index tokens, float scale) {
  for (Index query = 0; query < count; query += LANES) {
    Vector mean = {0};
    for (Index i = query; i < tokens * QUERIES; i += QUERIES) mean = mulAdd(load(p + i), load(dp + i), mean);
    for (Index i = query; i < tokens * QUERIES; i += QUERIES) store(dp + i, load(p + i) * scale * (load(dp + i) - mean));
  }
}
