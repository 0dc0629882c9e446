model:
  backbone: { type: snakenet }
