"""Finding runs in BIDS datasets, with their sidecars and the files paired to them.

`discovery.find_runs` opens no image and no sidecar. It lists the datasets (`datasets`), parses
their file names (`entities`), applies the selection (`filters`), takes one version of each
acquisition (`choice`, by `spaces` and `pipelines`) and finds its events, confounds and mask
(`pairing`). The result is a `Run` of paths (`runs`), whose `sidecars` and `timing` are read when
its analysis begins.
"""
