"""What `resample` is given: an array of these 64-bit fields. No Numba here."""

JOB_FIELDS = (
    "line",  # the address of the first sample's oldest tap
    "output",
    "filters",
    "width",  # of a row of `filters`: a multiple of TAPS_A_VECTOR
    "fraction",  # of the first sample's delay
    "step",
    "clipped",  # a count, which the kernel adds to
)
TAPS_A_VECTOR = 8
