packages:
  - apps/*
  - packages/*

# These ship their binaries as packages, so their install scripts are not needed.
ignoredBuiltDependencies:
  - esbuild
  - sharp
