// A hook for `pnpm pack`, which can load only JavaScript. npm's trusted publishing needs each manifest to name its repository.
exports.hooks = {
  beforePacking(manifest) {
    const page = process.env.LANGEVIN_REPOSITORY;
    return page ? { ...manifest, repository: { type: 'git', url: `git+${page}.git` } } : manifest;
  },
};
