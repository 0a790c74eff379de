"""Templates, segmentations and regional tables."""
