packages:
  - apps/*
  - packages/*

# These ship their binaries as packages, so their install scripts are not needed.
ignoredBuiltDependencies:
  - esbuild
  - koffi
  - sharp
  - webgpu

# Otherwise the optional peers tfjs-node and tfjs-node-gpu would be installed for everyone.
autoInstallPeers: false

# Tests and benchmarks import any package by name. The root cannot list them as
# dependencies, because npm reads its package.json in a git install.
publicHoistPattern:
  - "@langevin/*"
