"""From the scanner's files to BIDS."""
