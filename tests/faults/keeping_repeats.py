"""The command line with one defect: a sample that comes twice is kept twice."""

import numpy as np

import streams.frames
from controlroom.cli import main

if __name__ == "__main__":
    streams.frames.first_of_each_time = lambda time_ns: np.argsort(time_ns, kind="stable")
    main()
