"""The time and the peak memory of `jaxtail years`, for 1,000 and 10,000 years.

python years.py FIT
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

with tempfile.TemporaryDirectory() as folder:
    for years in 1000, 10_000:
        arguments = ["years", "--fit", sys.argv[1], "--n-years", str(years), "--out", Path(folder, "years.nc")]
        start = time.perf_counter()
        process = subprocess.Popen([sys.executable, "-m", "jaxtail", *arguments], stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        assert status == 0
        print(f"{years:,} years: {time.perf_counter() - start:.1f} s, {usage.ru_maxrss / 1024:.0f} MB")
