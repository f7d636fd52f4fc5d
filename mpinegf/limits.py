"""The sizes beyond which input is refused, before anything large is allocated."""

JOB_BYTES = 256 * 2**20
TABLE_BYTES = 256 * 2**20
NESTING = 8
SITES = 1_000_000
#: The most sites for anything that is held as a matrix of N × N.
DENSE_SITES = 4096
BONDS = 4_000_000
#: Lines of a file of numbers: room for each bond in both directions, each site, and comments.
TABLE_LINES = 2 * BONDS + 2 * SITES
#: A _wsvec.dat file has three lines or more for each line of its model.
SHIFT_LINES = 2 * TABLE_LINES
#: The arrays of a sparse .npz file, unpacked.
SPARSE_BYTES = 512 * 2**20
#: Numbers in one list of a job file: room for each complex bond in both directions.
LIST_NUMBERS = 8 * BONDS
LINE_CHARACTERS = 10_000
TITLE_LINES = 100
DRIVES = 5000
BATHS = 1000
PROBE_TIMES = 1000
PROBE_FREQUENCIES = 100_000
OUTPUT_ROWS = 10_000_000
#: No number may be larger, and none that has to be positive may be smaller than its inverse.
MAGNITUDE = 1e12
