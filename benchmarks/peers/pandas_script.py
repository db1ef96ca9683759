"""What an engineer would write for one log: prints its masses and work. Arguments: LOG.csv SECONDS DELAYS_JSON."""

import json
import sys

import numpy as np
import pandas as pd
from formulas import GASES, rates

log, seconds, delays_s = pd.read_csv(sys.argv[1]), float(sys.argv[2]), json.loads(sys.argv[3])
for gas in GASES:
    log[gas] = log[gas].shift(-round(10 * delays_s[gas]))
found = rates(log[(log["time"] >= 0) & (log["time"] < seconds)], np.log10)
found["work"] = found["work"].clip(lower=0)
print(json.dumps({name: rate.sum() / 10 for name, rate in found.items()}))
