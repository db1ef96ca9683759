"""The bounds and intervals by which release 0.1.0 judged every check.

They judge a check file that names no regulation, and they are advice where a regulation has no bound of its own.
"""

from dynostream.instruments import shared_rules as shared
from dynostream.instruments.rules import Interval, Rules, around, at_least, at_most, recommended

_ANALYSERS = "2002/88/EC Annex IV, Appendix 2"
_FID = "R49 04 series, Annex 4, Appendix 5, 1.8"

FIRST_RULES = Rules(
    "dynostream's general rules, mostly those of 2002/88/EC",
    bounds={
        "linearity": shared.linearity("R49 Annex 4B, 9.2, Table 7", "R49 Annex 4, 9.2.1", shared.WITH_HUMIDITY),
        "calibration_curve": shared.curves(
            f"{_ANALYSERS}, 1.5", "2002/88/EC Annex IV, Appendix 1, 1.4.1.1", f"{_ANALYSERS}, 1.7"
        ),
        "converter": (
            at_least("efficiency", f"{_ANALYSERS}, 1.8", 90, "%"),
            around("final_reading", f"{_ANALYSERS}, 1.8.8", 5, "%"),
        ),
        "co2_quench": (around("quench", f"{_ANALYSERS}, 1.10.2.1", 3, "%"),),
        "water_quench": (around("quench", f"{_ANALYSERS}, 1.10.2.2", 3, "%"),),
        "co_interference": shared.co_interference_or_20_ppm("R96 Annex 4, 8.1.9.2.3"),
        "fid_response": recommended(shared.response_factors(f"{_FID}.2", methane_with_gas=1.07)),
        "cutter": shared.cutter(f"{_FID}.4"),
        "leak": (at_most("leak", f"{_ANALYSERS}, 1.4", 0.5, "% of the flow", optional=True),),
        "lambda_sensor": shared.lambda_sensor("R96 Annex 4, 9.4.10"),
    },
    intervals={
        "linearity": (Interval("", months=3, only={"system": "gas-analyser"}),),
        "calibration_curve": (Interval("", months=3),),
    },
)
