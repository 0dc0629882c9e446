model:
  backbone: { type: convnet }
