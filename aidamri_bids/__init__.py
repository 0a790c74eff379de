"""A BIDS-App for small-animal brain MRI."""

import os

__version__ = "0.1.0"

# nipype asks a server for its newest version unless told not to; we work offline.
os.environ.setdefault("NIPYPE_NO_ET", "1")
