packages:
  - apps/*
  - packages/*

# Otherwise the optional peers tfjs-node and tfjs-node-gpu would be installed for everyone.
autoInstallPeers: false

# These ship their binaries as packages, so their install scripts are not needed.
ignoredBuiltDependencies:
  - esbuild
  - koffi
  - sharp
  - webgpu
# VitePress 1.6's outline throws if a scroll ends on a page that has none.
patchedDependencies:
  vitepress: patches/vitepress.patch

# Tests and benchmarks import any package by name. The root cannot list them as
# dependencies, because npm reads its package.json in a git install.
publicHoistPattern:
  - "@langevin/*"
