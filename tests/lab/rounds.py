"""How many random cases a seeded test tries. FUZZ=10 tries ten times as many, and `make check` sets it to 0.2."""

import math
import os


def rounds(usual, at_least=1):
    return max(at_least, math.ceil(usual * float(os.environ.get("FUZZ", 1))))
