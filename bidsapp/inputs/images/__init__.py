"""Images and their masks, as (volumes, voxels) arrays.

`loading.load_voxels` streams a file (`files`, `cifti`, `gifti`) and holds only the voxels of the
brain (`masks`), so memory follows the brain's size and not the field of view. Voxels and volumes
that lose their signal are left out (`dropouts`). The array comes with a grid (`grids`, `geometry`),
which knows where each column lies and turns results back into an image.
"""
