# While there are changesets, this keeps a pull request open with the new versions. Merging it publishes them.
name: Release

on:
  push:
    branches: [main]

permissions:
  contents: read

concurrency: release

jobs:
  checks:
    uses: ./.github/workflows/checks.yml

  release:
    needs: checks
    runs-on: ubuntu-latest
    permissions:
      contents: write
      pull-requests: write
      # npm trusts this workflow by its identity, and needs no token.
      id-token: write
    steps:
      - uses: actions/checkout@v5
        with:
          fetch-depth: 0
      # Trusted publishing needs npm 11.5.1, which comes with this Node.
      - uses: actions/setup-node@v6
        with:
          node-version: ^24.5
      - run: npm run setup
      - uses: changesets/action@v1
        with:
          version: npx changeset version
          publish: npm run release
          title: Set the next versions
          commit: Set the next versions
        env:
          GITHUB_TOKEN: ${{ secrets.GITHUB_TOKEN }}
