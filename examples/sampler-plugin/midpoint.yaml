model:
  sampler: midpoint
  numInferenceSteps: 10
  sampling:
    samplers:
      midpoint: { settings: { share: 0.6 } }
