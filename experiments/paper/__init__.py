"""The figures and claims of the Compressed Counting paper, through the real sketch."""

import os

# The baseline already uses every core, and BLAS's own threads would only fight it.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
