export const isStableDiffusion = (config: { diffusersScheduler?: object; textEncoder?: object }): boolean =>
  Boolean(config.diffusersScheduler && config.textEncoder);
