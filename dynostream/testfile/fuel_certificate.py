"""The test file's table of what a reference fuel's certificate of analysis says."""

from typing import Annotated, Literal

from msgspec import Meta

from dynostream.schema import Percent, Positive, Table

_Amount = Annotated[float, Meta(ge=0)]


class FuelCertificate(Table, frozen=True):
    """Shares are by mass, except in hydrogen."""

    sulphur_mg_per_kg: _Amount | None = None
    sulphur_mg_per_m3: _Amount | None = None
    residue_mg_per_kg: _Amount | None = None

    # Ethanol.
    alcohol_pct: Percent | None = None
    other_alcohols_pct: Percent | None = None
    water_pct: Percent | None = None
    ash_pct: Percent | None = None
    acidity_pct: Percent | None = None
    aldehydes_pct: Percent | None = None
    esters_pct: Percent | None = None
    cetane_improver_pct: Percent | None = None
    neutralisation_mg_per_l: _Amount | None = None
    colour: _Amount | None = None
    flash_point_k: Annotated[float, Meta(ge=200, le=500)] | None = None

    # LPG.
    motor_octane: Positive | None = None
    copper_corrosion: Literal[1, 2, 3, 4] | None = None
    hydrogen_sulphide: bool | None = None
    free_water: bool | None = None

    # Hydrogen, by moles.
    hydrogen_index_pct: Percent | None = None
    other_gases_ppm: _Amount | None = None
    water_ppm: _Amount | None = None
    hydrocarbons_ppm: _Amount | None = None
    methane_ppm: _Amount | None = None
    oxygen_ppm: _Amount | None = None
    helium_ppm: _Amount | None = None
    nitrogen_ppm: _Amount | None = None
    argon_ppm: _Amount | None = None
    co2_ppm: _Amount | None = None
    co_ppm: _Amount | None = None
    sulphur_ppm: _Amount | None = None
    formaldehyde_ppm: _Amount | None = None
    formic_acid_ppm: _Amount | None = None
    ammonia_ppm: _Amount | None = None
    halogens_ppm: _Amount | None = None
    others_waived: bool = False
