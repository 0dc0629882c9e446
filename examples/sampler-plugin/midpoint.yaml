model:
  sampler: midpoint
  sampling:
    samplers:
      midpoint: { steps: 10, settings: { share: 0.6 } }
