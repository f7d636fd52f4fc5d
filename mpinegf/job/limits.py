"""The sizes beyond which input is refused, before anything large is allocated."""

JOB_BYTES = 4 * 2**20
TABLE_BYTES = 64 * 2**20
NESTING = 8
SITES = 4096
BONDS = 1_000_000
#: Lines of a bonds or positions file: room for each bond in both directions, and for comments.
TABLE_LINES = 2 * BONDS + 100_000
LINE_CHARACTERS = 10_000
TITLE_LINES = 100
DRIVES = 5000
OUTPUT_ROWS = 10_000_000
#: No number may be larger, and none that has to be positive may be smaller than its inverse.
MAGNITUDE = 1e12
