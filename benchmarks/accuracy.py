"""Both accuracy benchmarks: the peak search, then the field at touch position.

Run as `python -m benchmarks.accuracy`. Its options are those of `benchmarks.peak_search`.
"""

import sys

from benchmarks import peak_search, touch


def main() -> int:
    missed = peak_search.main()
    print()
    return int(bool(touch.main([]) or missed))


if __name__ == "__main__":
    sys.exit(main())
