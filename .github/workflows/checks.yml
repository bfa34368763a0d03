# Runs `.ci/run`, which installs what else it needs. It runs in Debian, whose packages the scripts name.
name: checks

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: checks-${{ github.ref }}
  cancel-in-progress: true

jobs:
  checks:
    runs-on: ubuntu-latest
    container:
      image: rust:1-bookworm
      # Chromium and MPI need more shared memory than a container has by default.
      options: --shm-size=2g
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - run: .ci/run
