"""Engines other than the heavy-duty diesel, each with a test that suits it."""

from producers.simulator import chemistry
from producers.simulator.cell import Procedure
from producers.simulator.engine import Engine

GAS_WHTC = (
    Engine(
        "8.7 l natural-gas bus", 8.7, 1.4, chemistry.METHANE, excess_air=1.01, efficiency=0.42, unburnt_g_per_kg=1.2
    ),
    Procedure(tables={"limits": {"standard": "euro-vi"}, "methods": {"u": "densities"}}),
)
HYDROGEN_NRTC = (
    Engine("4.8 l hydrogen loader", 4.8, 3.0, chemistry.HYDROGEN, excess_air=2.4, efficiency=0.45),
    Procedure(
        "r96",
        "nrtc",
        tables={
            "engine": {"aspiration": "turbocharged"},
            "limits": {"category": "NRE-v-6"},
            "methods": {"u": "densities"},
        },
    ),
)
DIESEL_C1 = (Engine("4.4 l tractor", 4.4, 1.4), Procedure("r96", "c1", tables={"limits": {"category": "NRE-v-5"}}))
DIESEL_ESC = (
    Engine("10.7 l Euro V truck", 10.7, 7.0),
    Procedure("r49-04", "esc", tables={"limits": {"standard": "B2"}}),
)
SMALL_G2 = (
    Engine(
        "390 cm3 mower", 0.39, 9.0, chemistry.PETROL, excess_air=0.88, efficiency=0.30, unburnt_g_per_kg=14.0,
        speed_scale=2.0, torque_scale=0.38,
    ),
    Procedure(
        "2002-88", "g2",
        tables={
            "engine": {"hand_held": False, "valves": "overhead", "rated_speed_rpm": 3600},
            "limits": {"standard": "stage-ii"},
            "deterioration": {"assigned": True, "durability_category": 2},
        },
    ),
)  # fmt: skip
