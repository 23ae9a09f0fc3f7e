name: Checks

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

defaults:
  run:
    shell: bash

jobs:
  check:
    name: Python ${{ matrix.python }} on ${{ matrix.os }}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
        python: ["3.11", "3.15"]
    steps:
      - name: Keep the line endings of the test data
        run: git config --global core.autocrlf false

      - uses: actions/checkout@v5
        with:
          persist-credentials: false

      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
          cache: pip
          cache-dependency-path: setup.cfg

      - name: Install CDO and NCO, which must read our output
        if: runner.os == 'Linux'
        run: |
          sudo apt-get update
          sudo apt-get install --yes --no-install-recommends cdo nco

      - name: Install the package and its tools
        run: |
          python .github/requirements.py > "$RUNNER_TEMP/requirements.txt"
          python -m pip install --editable . --requirement "$RUNNER_TEMP/requirements.txt"

      - name: Install PyTorch where its usual build is for the CPU
        if: runner.os != 'Linux' && matrix.python == '3.11'
        run: python -m pip install --editable ".[dev]"

      # The source and the manual are the same everywhere, so one job checks them.
      - name: Lint
        if: runner.os == 'Linux' && matrix.python == '3.11'
        run: |
          ruff check .
          ruff format --check .
          mypy
          lint-imports --no-cache --no-logo

      - name: Build the manual
        if: runner.os == 'Linux' && matrix.python == '3.11'
        run: sphinx-build -W --keep-going -q doc doc/_build

      - name: Test
        run: python -m pytest -n 2 --dist worksteal
        env:
          OPENBLAS_NUM_THREADS: "1"
          LOKY_MAX_CPU_COUNT: "1"
          MPLBACKEND: Agg
