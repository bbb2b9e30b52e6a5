"""Speed and memory, as ratios against baselines run in turn on the same machine."""
