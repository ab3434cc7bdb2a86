"""`python -m jeeg`: the `jeeg` command, where scripts are not on the PATH."""

import sys

from jeeg.train.cli import main

sys.exit(main())
