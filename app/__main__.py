import sys

from sojourn._cli import main

sys.exit(main())
