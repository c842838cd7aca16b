"""`python run.py ARGUMENTS` is `simstudy run ARGUMENTS`."""

import sys

from simstudy.cli import main

if __name__ == "__main__":
    main(["run", *sys.argv[1:]])
