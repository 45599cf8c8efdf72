"""The filters and smoothers behind `fit_connectivity`."""
