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
LINE_CHARACTERS = 10_000
TITLE_LINES = 100
DRIVES = 5000
OUTPUT_ROWS = 10_000_000
#: No number may be larger, and none that has to be positive may be smaller than its inverse.
MAGNITUDE = 1e12
