"""Images and their masks, as (volumes, voxels) arrays."""
