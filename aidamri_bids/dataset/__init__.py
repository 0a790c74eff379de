"""Reading BIDS, and the one place that names and writes derivatives."""
