"""The named choices of --denoise. Kept free of heavy imports, for the command's help."""

DEFAULT_FD_THRESHOLD = 0.5  # mm, at which fMRIPrep too flags a motion outlier
COMPCOR = "a_comp_cor"  # stands for the leading anatomical CompCor components
N_COMPCOR = 6

_MOTION = ("trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z")
_TISSUE = ("white_matter", "csf")
_GLOBAL = ("global_signal",)


def _expanded(columns: tuple[str, ...]) -> tuple[str, ...]:
    endings = ("", "_derivative1", "_power2", "_derivative1_power2")
    return tuple(column + ending for column in columns for ending in endings)


# The columns of each, under fMRIPrep's present names. "auto" takes those that the run has.
STRATEGIES: dict[str, tuple[str, ...]] = {
    "auto": _MOTION + _TISSUE,
    "none": (),
    "motion": _MOTION,
    "tissue": _TISSUE,
    "gsr": _GLOBAL,
    "24p": _expanded(_MOTION),
    "simple": _expanded(_MOTION) + _TISSUE,
    "36p": _expanded(_MOTION + _TISSUE + _GLOBAL),
    "acompcor": (*_MOTION, COMPCOR),
}
