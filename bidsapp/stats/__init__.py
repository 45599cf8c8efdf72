"""Multiple comparisons, permutations and group models.

Every group test is one linear model, y = X b + Z g + e, fitted to each edge or voxel on the
subjects who have it, and asks whether b = 0. `terms` turns covariates into X and Z, `linear` fits
them, and `welch` gives each group its own variance. `inference.infer` is the way in: it adds the
false discovery rate (`fdr`) and the family-wise p, which is the share of rearrangements of the
subjects (`shuffles`) whose strongest result anywhere (`maxima`) matches the one observed.
"""
