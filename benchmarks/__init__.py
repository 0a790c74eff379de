"""Speed and accuracy against peers; run as `python -m benchmarks.NAME`."""
