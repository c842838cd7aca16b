name: Tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  lint:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: make lint

  # Tests that need third-party data, or a browser or LaTeX that the runner lacks, are skipped.
  test:
    name: ${{ matrix.os }}, Python ${{ matrix.python }}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        include:
          - {os: ubuntu-latest, python: "3.11"}
          - {os: ubuntu-latest, python: "3.14"}
          - {os: macos-latest, python: "3.14"}
          - {os: macos-15-intel, python: "3.13"}
          - {os: windows-latest, python: "3.14"}
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
          cache: pip
          cache-dependency-path: constraints.txt
      - run: python -m pip install -c constraints.txt -e ".[test]"
      - name: Run a study in worker processes
        run: simstudy run replications=10000 n_jobs=2 timeout=120
      - name: Run the quick tests
        if: runner.os != 'Windows'
        run: pytest -n auto --dist loadgroup --no-loadscope-reorder -q
      # Many of the other tests send signals or set limits that Windows does not have.
      - name: Test the public interface and its released numbers
        if: runner.os == 'Windows'
        run: pytest -q tests/released
