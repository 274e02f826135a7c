name: tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: tests-${{ github.ref }}
  cancel-in-progress: true

jobs:
  platforms:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, ubuntu-24.04-arm, macos-latest, windows-latest]
        python: ["3.10", "3.14"]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - name: Choose the runner's MinGW-w64
        if: runner.os == 'Windows'
        shell: bash
        run: echo CC=gcc >> "$GITHUB_ENV"
      - run: python -m pip install ".[test]"
      - run: python -m pytest -n auto

  checks:
    strategy:
      fail-fast: false
      matrix:
        include:
          - {script: run, python: "3.12"}
          - {script: installs, python: "3.12"}
          - {script: sanitize, python: "3.12"}
          - {script: oldest, python: "3.10"}
    runs-on: ubuntu-latest
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - run: bash .ci/${{ matrix.script }}
