"""Where and how work is done: executors, records and their digests."""
