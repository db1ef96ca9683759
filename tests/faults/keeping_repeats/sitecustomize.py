"""On the PYTHONPATH, this gives every process one defect: a sample that comes twice is kept twice."""

import numpy as np

import streams.records.sample_files

streams.records.sample_files.first_of_each_time = lambda time_ns: np.argsort(time_ns, kind="stable")
