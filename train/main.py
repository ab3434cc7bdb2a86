"""`python -m train.main --config=configs/drda.py`: `jeeg train`, from a checkout."""

import sys

from jeeg.train.cli import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
