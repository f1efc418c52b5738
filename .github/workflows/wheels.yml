# Build a wheel from the sdist on each supported system, install it, and run the quick tests on it.
name: Wheels

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  wheel:
    strategy:
      fail-fast: false
      matrix:
        system: [ubuntu-24.04, ubuntu-24.04-arm, macos-15, windows-2025]
        python: ["3.11", "3.14"]
    runs-on: ${{ matrix.system }}
    timeout-minutes: 60
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - name: Build
        run: |
          python -m pip install --constraint .ci/constraints.txt uv
          uv build
      - name: Install
        run: uv pip install --system --constraint .ci/constraints.txt --group dev dist/*.whl
      - name: Filter London's measles with the native kernel
        run: pypomp-core pfilter measles --town London --reps 2 --sampler native
      - name: Test
        run: pytest -n auto --dist loadfile
      - name: Test the samplers and the kernel at length
        run: pytest -n auto -m slow tests/plugins/test_samplers.py tests/core/backend
      # One wheel serves every Python.
      - if: matrix.python == '3.11'
        uses: actions/upload-artifact@v4
        with:
          name: dist-${{ matrix.system }}
          path: dist/
          if-no-files-found: error
