packages:
  - apps/*
  - packages/*

# These ship their binaries as packages, so their install scripts are not needed.
ignoredBuiltDependencies:
  - esbuild
  - sharp

# Otherwise the optional peers tfjs-node and tfjs-node-gpu would be installed for everyone.
autoInstallPeers: false
