import sys

from streaming_arrogance.cli import main

sys.exit(main())
