"""Speed targets. Each module has ``measure(quick)``, which yields ratios of times taken in one run."""
