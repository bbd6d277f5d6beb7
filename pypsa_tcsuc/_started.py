"""When the import of the package began. The command's time limit counts from here."""

import time

STARTED = time.monotonic()
