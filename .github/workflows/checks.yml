name: Checks

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  linux:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    # .ci/run takes Debian's packages, as root. Ubuntu's Chromium is only a snap.
    container:
      image: python:3.11-bookworm
      options: --init # reaps the processes that tests kill
    steps:
      - uses: actions/checkout@v5
        with:
          fetch-depth: 0 # pip installs a copy by cloning the checkout
          persist-credentials: false
      - name: Let root use the runner's checkout
        run: chown -R root .
      - run: .ci/run
      - run: make bounds

  windows:
    runs-on: windows-latest
    timeout-minutes: 30
    steps:
      - name: Keep the line ends as they are committed
        run: git config --global core.autocrlf false
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
          cache: pip
          cache-dependency-path: constraints.txt
      - run: python -m pip install -c constraints.txt -e ".[test]"
      - run: python -m pytest -m quick -n auto --dist worksteal
