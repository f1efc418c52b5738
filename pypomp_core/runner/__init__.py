"""Running an algorithm on a problem, with replicates, threads, executors and checkpoints."""
