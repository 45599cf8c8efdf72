"""The standard space, in which built-in atlases lie and glass brains are drawn."""

# Adult templates that agree to a few millimetres; the infant and child ones are smaller.
_ADULT_MNI = ("mni152", "mni305", "mnicolin27", "ixi549space")


def is_mni(space: str | None) -> bool:
    """Tell whether MNI coordinates apply in a space.

    >>> is_mni("MNI152NLin6Asym"), is_mni("MNIInfant"), is_mni(None)
    (True, False, False)
    """
    name = (space or "").lower()
    return name == "mni" or name.startswith(_ADULT_MNI)
