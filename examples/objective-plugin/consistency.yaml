model: { type: flow, sampler: ddim, numInferenceSteps: 1, cfgScale: 1 }
training:
  objective: { type: consistency }
  emaDecay: 0.9
  emaUpdateEvery: 1
