"""Every supported model, by the name that a bench file gives it."""

from drivers.models.ea_psb10000 import EaPsb10000
from drivers.models.espec import Espec
from drivers.models.keysight_34970a import Keysight34970A
from drivers.models.rigol_dp800 import RigolDp800
from drivers.models.siglent_sdl1000x import SiglentSdl1000X
from drivers.roles import Instrument

MODELS: dict[str, type[Instrument]] = {
    "ea-psb10000": EaPsb10000,
    "espec": Espec,
    "keysight-34970a": Keysight34970A,
    "rigol-dp800": RigolDp800,
    "siglent-sdl1000x": SiglentSdl1000X,
}
