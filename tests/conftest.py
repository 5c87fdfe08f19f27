import os

# The matrices are small, and threads only get in the way of parallel tests.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# No test asks the desktop to keep the computer awake.
os.environ["WAKEPY_FAKE_SUCCESS"] = "yes"
