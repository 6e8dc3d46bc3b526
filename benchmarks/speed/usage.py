"""Runs a command, and prints its seconds and its peak memory in bytes.

A child's peak starts at its parent's, so a process as small as this one has to be the parent.
"""

import resource
import subprocess
import sys
import time

if __name__ == "__main__":
    started_s = time.perf_counter()
    status = subprocess.call(sys.argv[1:], stdout=sys.stderr)
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    print(time.perf_counter() - started_s, peak * (1 if sys.platform == "darwin" else 1024))
    sys.exit(status)
