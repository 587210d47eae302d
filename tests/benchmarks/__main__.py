"""`make bench` runs each module here; `make bench ONLY="speed plan"` runs some. Each prints its figures."""

import pkgutil
import subprocess
import sys
from pathlib import Path

names = [found.name for found in pkgutil.iter_modules([str(Path(__file__).parent)]) if found.name[0] != "_"]
if unknown := set(sys.argv[1:]) - set(names):
    sys.exit(f"no benchmark {', '.join(unknown)}; there are: {', '.join(names)}")
failed = []
for name in sys.argv[1:] or names:
    print(f"\n== {name}", flush=True)
    if subprocess.run([sys.executable, "-m", f"tests.benchmarks.{name}"], check=False).returncode:
        failed.append(name)
sys.exit(f"failed: {', '.join(failed)}" if failed else 0)
