"""The works that the methods text cites: by the words in the text, the full reference."""

from bidsapp.core.atlas_names import BUILT_IN

BIDS_APPS = "Gorgolewski et al., 2017"
FILTER = "Ambrosi et al., 2021"
ACTIVITY = "“Brain activity detection by estimating the signal-to-noise ratio”"
APIS_EM = "Ruiz Euler and Kappen, 2018"
APIS = "Ruiz and Kappen, 2017"
BALLOON = "Friston et al., 2000"
LAG = "Smith et al., 2011"
SKEWNESS = "Hyvärinen and Smith, 2013"
DECONVOLUTION = "Gitelman et al., 2003"
EVOKED = "Cole et al., 2019"
TEMPLATE = "Fonov et al., 2011"
PERMUTATION = "Winkler et al., 2014"
CLUSTER_MASS = "Bullmore et al., 1999"
REDUCTION = "Friston et al., 2016"
NETWORK_STATISTIC = "Zalesky et al., 2010"


def short(reference: str) -> str:
    """Return how the text cites a work of several authors.

    >>> short("Power JD, Cohen AL, et al. (2011). Functional network organization.")
    'Power et al., 2011'
    """
    return f"{reference.split()[0]} et al., {reference.partition('(')[2][:4]}"


REFERENCES = {
    **{short(atlas.citation): atlas.citation for atlas in BUILT_IN.values()},
    TEMPLATE: (
        "Fonov V, Evans AC, Botteron K, et al. (2011). Unbiased average age-appropriate atlases "
        "for pediatric studies. NeuroImage 54, 313-327. doi:10.1016/j.neuroimage.2010.07.033"
    ),
    BIDS_APPS: (
        "Gorgolewski KJ, Alfaro-Almagro F, Auer T, et al. (2017). BIDS apps: improving ease of "
        "use, accessibility, and reproducibility of neuroimaging data analysis methods. PLOS "
        "Computational Biology 13, e1005209. doi:10.1371/journal.pcbi.1005209"
    ),
    FILTER: (
        "Ambrosi P, Costagli M, Kuruoğlu EE, Biagi L, Buonincontri G, Tosetti M (2021). Modeling "
        "brain connectivity dynamics in functional magnetic resonance imaging via particle "
        "filtering. Brain Informatics 8, 19."
    ),
    ACTIVITY: (
        "Brain activity detection by estimating the signal-to-noise ratio of fMRI time series "
        "using dynamic linear models. (Cited by its title; add authors and journal before use.)"
    ),
    APIS_EM: (
        "Ruiz Euler HC, Kappen HJ (2018). Effective connectivity from single trial fMRI data by "
        "sampling biologically plausible models. arXiv:1803.05840"
    ),
    APIS: (
        "Ruiz HC, Kappen HJ (2017). Particle smoothing for hidden diffusion processes: adaptive "
        "path integral smoother. IEEE Transactions on Signal Processing 65, 3191-3203."
    ),
    BALLOON: (
        "Friston KJ, Mechelli A, Turner R, Price CJ (2000). Nonlinear responses in fMRI: the "
        "balloon model, Volterra kernels, and other hemodynamics. NeuroImage 12, 466-477. "
        "doi:10.1006/nimg.2000.0630"
    ),
    REDUCTION: (
        "Friston KJ, Litvak V, Oswal A, et al. (2016). Bayesian model reduction and empirical "
        "Bayes for group (DCM) studies. NeuroImage 128, 413-431."
    ),
    LAG: (
        "Smith SM, Miller KL, Salimi-Khorshidi G, Webster M, Beckmann CF, Nichols TE, Ramsey JD, "
        "Woolrich MW (2011). Network modelling methods for FMRI. NeuroImage 54, 875-891."
    ),
    CLUSTER_MASS: (
        "Bullmore ET, Suckling J, Overmeyer S, Rabe-Hesketh S, Taylor E, Brammer MJ (1999). "
        "Global, voxel, and cluster tests, by theory and permutation, for a difference between two "
        "groups of structural MR images of the brain. IEEE Transactions on Medical Imaging 18, "
        "32-42."
    ),
    NETWORK_STATISTIC: (
        "Zalesky A, Fornito A, Bullmore ET (2010). Network-based statistic: identifying "
        "differences in brain networks. NeuroImage 53, 1197-1207."
    ),
    SKEWNESS: (
        "Hyvärinen A, Smith SM (2013). Pairwise likelihood ratios for estimation of non-Gaussian "
        "structural equation models. Journal of Machine Learning Research 14, 111-152."
    ),
    DECONVOLUTION: (
        "Gitelman DR, Penny WD, Ashburner J, Friston KJ (2003). Modeling regional and "
        "psychophysiologic interactions in fMRI: the importance of hemodynamic deconvolution. "
        "NeuroImage 19, 200-207."
    ),
    EVOKED: (
        "Cole MW, Ito T, Schultz D, Mill R, Chen R, Cocuzza C (2019). Task activations produce "
        "spurious but systematic inflation of task functional connectivity estimates. NeuroImage "
        "189, 1-18."
    ),
    PERMUTATION: (
        "Winkler AM, Ridgway GR, Webster MA, Smith SM, Nichols TE (2014). Permutation inference "
        "for the general linear model. NeuroImage 92, 381-397. "
        "doi:10.1016/j.neuroimage.2014.01.060"
    ),
}
