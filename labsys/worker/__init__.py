"""Worker processes: they drive runs on rigs under a lease, store the samples, and recover runs after a crash.

`process` is the entry point. Its `run_pool` has a `run_thread` for each run, one `writer` that stores the records of
all runs and renews their leases, and one `poller` that reads commands and finds runs without a worker.
"""
