"""Minimal preprocessing of a raw BOLD run, on arrays.

`pipeline.align_run` estimates, and `pipeline.resample_run` applies. The order of the work is:

    timing        find the volumes before the steady state
    motion        estimate a rigid transform for each volume, from the data as acquired
    masking       find the brain in the mean image, by its intensity alone
    registration  fit an affine transform from the MNI `template` to that mean
    timing        shift each slice to one moment of its volume
    sampling      interpolate each volume once, through both transforms
    confounds     summarise motion, tissue signals and CompCor under fMRIPrep's names

A run is (volumes, x, y, z). A transform is a 4 × 4 matrix in world millimetres that takes a point
of the fixed image to the place in the moving one where its value is found. Nothing is random.
"""
