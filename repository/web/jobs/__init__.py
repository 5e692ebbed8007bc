"""Work that takes too long for a request: the queue, its worker, and each kind of job."""
