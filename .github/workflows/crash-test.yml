# A sharded campaign. To use it in a project that depends on powercut, copy it and set POWERCUT to "npx --no powercut".
name: Crash test

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

env:
  POWERCUT: node dist/harness/cli/main.js
  SEEDS: 200000

jobs:
  shard:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    strategy:
      fail-fast: false
      matrix:
        shard: [1, 2, 3, 4]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 20
          cache: npm
      - run: npm ci
      # --time ends a slow shard with a partial report, before the job's own limit would end it with none.
      - run: >-
          $POWERCUT run --seeds "$SEEDS" --keep-going --time 20m
          --shard ${{ matrix.shard }}/${{ strategy.job-total }} --json shards/${{ matrix.shard }}.json
      - uses: actions/upload-artifact@v4
        if: always()
        with:
          name: shard-${{ matrix.shard }}
          path: |
            shards/
            powercut-out/

  merge:
    needs: shard
    if: ${{ !cancelled() }}
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 20
          cache: npm
      - run: npm ci
      - uses: actions/download-artifact@v4
        with:
          pattern: shard-*
          merge-multiple: true
      # Fails if a seed failed, and also if a shard is missing or unfinished.
      - run: $POWERCUT merge shards/*.json --json report.json --junit junit.xml --html report.html --markdown summary.md
      - run: cat summary.md >> "$GITHUB_STEP_SUMMARY"
        if: always()
      - uses: actions/upload-artifact@v4
        if: always()
        with:
          name: report
          path: |
            report.json
            report.html
            junit.xml
            powercut-out/
