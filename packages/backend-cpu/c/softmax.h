// Softmax down the columns of a table of scores, [tokens, QUERIES], as in assembly/scores.ts.
#pragma once
#include "activation.h"

enum { QUERIES = 32 };

/** Replaces each of `count` columns s by softmax(scale·s). */
static void softmaxColumns(float *table, Index count, Index tokens, float scale) {
  const float *end = table + tokens * QUERIES;
  for (float *column = table; column < table + count; column += LANES) {
    Vector highest = load(column), total = {0};
    for (float *at = column; at < end; at += QUERIES) highest = atLeast(highest, load(at));
    for (float *at = column; at < end; at += QUERIES) {
      const Vector weight = boundedExp2((load(at) - highest) * (scale * LOG2E));
      store(at, weight);
      total += weight;
    }
    const Vector share = 1 / total;
    for (float *at = column; at < end; at += QUERIES) store(at, load(at) * share);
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
