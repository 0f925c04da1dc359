"""python -m benchmarks.tuning [SECTION ...]"""

from .sections import main

main()
