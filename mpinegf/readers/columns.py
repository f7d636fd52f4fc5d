"""Which rows and columns of a table of bonds hold what: by its header, or else by its numbers."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mpinegf.readers.cells import Row, plain_name
from mpinegf.readers.delimited import ROW_LABELS, NumberTable, is_whole
from mpinegf.readers.doubts import Doubts
from mpinegf.readers.rows import distinct, first_of
from mpinegf.values import folded, listed, shown

_FIRST = frozenset({"i", "sitei", "site1", "from", "source", "i1", "row"})
_SECOND = frozenset({"j", "sitej", "site2", "to", "target", "i2", "col"})
_HOPPING = frozenset({"j", "jij", "t", "tij", "hopping", "weight", "value", "amplitude"})
_OTHER_HOPPING = re.compile(
    r"(hop|coupling|tunnell?ing|transfer)(ping)?(amplitude|integral|strength|j|t)?|strength|val"
    r"|data|w|re(al)?(part)?[jt]?|[jt](re|real|\d|nn|mn)"
)
_DESCRIPTION = re.compile(
    r".*(distance|length).*|(bond|edge)?(dist.?|len|type|kind|order|shell|direction|key|colou?r)"
    r"|[dr](ij)?"
)
_SITE = re.compile(r"(?:site|node|atom|vertex|index|orbital)([ij12ab])")
#: The roles of a column: i, j, the two parts of the value, and one that is not used.
_I, _J, _REAL, _IMAGINARY, _UNUSED = range(5)


class Quantity(NamedTuple):
    """What a table gives for each pair of sites, and how messages speak of it.

    Attributes
    ----------
    usual, others
        The names of its column: the usual ones, and a pattern for the rest.
    real
        Whether it has no imaginary part.
    matrix_key
        The key that takes it as a matrix.
    mirror, diagonal, both_ways
        What its element ji is, and advice on an element ii and on a pair in both directions.
    """

    symbol: str
    noun: str
    usual: frozenset[str]
    others: re.Pattern[str]
    real: bool
    matrix_key: str
    mirror: str
    diagonal: str
    both_ways: str

    @property
    def names(self) -> frozenset[str]:
        """The names by which a line is known to be a header."""
        return _FIRST | _SECOND | self.usual

    @property
    def columns(self) -> str:
        """Say what the columns are."""
        others = "" if self.real else " or i, j, Re J, Im J"
        return f"the columns are i, j, {self.symbol}{others}"


HOPPING = Quantity(
    "J",
    "hopping",
    _HOPPING,
    _OTHER_HOPPING,
    real=False,
    matrix_key="lattice.hopping",
    mirror="the complex conjugate of",
    diagonal="give site energies in lattice.potential",
    both_ways="double J where the second closes a periodic direction of length 2",
)
INTERACTION = Quantity(
    "V",
    "interaction",
    frozenset({"v", "vij", "interaction", "weight", "value"}),
    re.compile(r"coulomb|coupling|repulsion|strength|val|data|[uw](ij)?|v(\d|nn|mn)"),
    real=True,
    matrix_key="interaction.V",
    mirror="equal to",
    diagonal="give the interaction on a site in interaction.U",
    both_ways="the Hamiltonian has V_ij n_i n_j once for each pair",
)


def is_count(first: Row, rest: np.ndarray) -> bool:
    """Whether a row holds just the number of sites of the other rows, of their bonds, or both."""
    sites, bonds = _sites(rest), len(rest)
    return first in ((sites,), (bonds,), (sites, bonds), (bonds, sites), (sites, sites, bonds))


def bond_columns(table: NumberTable, doubts: Doubts, quantity: Quantity) -> list[int]:
    """Return which columns hold i, j, Re J and Im J, as far as there are any.

    A first row that counts the others is dropped from the table.
    """
    if table.header:
        return _by_name(table, doubts, quantity)
    top, rest = table.rows[0], table.rows[1:]
    if _has_count(table) and top[0] == _sites(rest):
        doubts.warnings.append(
            f"line {table.lines[0]} was skipped, as it holds the numbers of sites and bonds of "
            "the rest; remove it, or add the header i j if it is a bond"
        )
        table.drop_first_row()
    columns = list(range(len(top)))
    rows = table.rows
    if _has_index(table) and (len(top) == 5 or np.any(rows[:, 0] == rows[:, 1])):
        doubts.warnings.append(
            "the first column was skipped, as it seems to number the rows; add a header such as "
            f"index,i,j,{quantity.symbol}"
        )
        return columns[1:]
    doubt_layout(table, "line", doubts, quantity)
    if not 2 <= len(top) <= 4:
        raise ValueError(f"line {table.lines[0]} has {len(top)} column(s); {quantity.columns}")
    two_parts = len(top) == 4 and not quantity.real
    may_be_decimals = two_parts and table.commas and np.all(rows[:, 3].real >= 0)
    if may_be_decimals and (row := first_of(rows[:, 3] != 0)) is not None:
        raise ValueError(
            f"line {table.lines[row]} is ambiguous: its last comma may be a decimal comma or part "
            "Re J from Im J; write decimal points, or add the header i,j,re,im"
        )
    return columns


def doubt_layout(table: NumberTable, unit: str, doubts: Doubts, quantity: Quantity) -> None:
    """Warn if rows without a header, which are read as they stand, also fit another layout."""
    remedy = "add a header" if unit == "line" else "set lattice.sites"
    if _has_count(table):
        doubts.warnings.append(
            f"{unit} {table.lines[0]} was read as a bond, but may be the numbers of sites and "
            f"bonds of the rest; remove it if so, or else {remedy}"
        )
    if _has_index(table):
        doubts.warnings.append(
            f"the first column was read as site i and the third as {quantity.symbol}, but the "
            "first may number the rows and the third be site j; remove the first if so, or else "
            f"{remedy}"
        )
    rows = table.rows
    if 2 < len(rows) == len(rows[0]) and np.array_equal(rows, rows.T):
        doubts.warnings.append(
            "the rows were read as bonds, but form a symmetric matrix; give a matrix as "
            f"{quantity.matrix_key}, in a list, a .npy file or a MatrixMarket file, or else "
            f"{remedy}"
        )


def _sites(rows: np.ndarray) -> float:
    """Return the number of sites of some bonds, which count them from 0 or from 1."""
    sites = rows[:, :2].real
    return float(sites.max()) + (0 in sites)


def _has_count(table: NumberTable) -> bool:
    top, rest = tuple(table.rows[0].tolist()), table.rows[1:]
    if len(top) < 2 or not len(rest) or not is_count(top, rest):
        return False
    # A chain that is listed backwards begins with the same two numbers.
    return not np.array_equal(rest[:, :2], np.arange(len(rest), 0, -1)[:, None] - [0, 1])


def _has_index(table: NumberTable) -> bool:
    """Whether the rows would be the bonds of a whole cluster without their first column."""
    pairs = table.rows[:, 1:3]
    if pairs.shape[1] < 2 or not is_whole(pairs).all() or not table.may_be_indexed():
        return False
    i, j = pairs.real.T
    size = max(i.max(), j.max()) + 1
    return bool(
        distinct(j) > 1
        and distinct(pairs.real) >= max(3, size - 1)
        and np.all(i != j)
        and distinct(i * size + j) == len(i)
        and distinct(np.minimum(i, j) * size + np.maximum(i, j)) in (len(i), len(i) / 2)
    )


def _by_name(table: NumberTable, doubts: Doubts, quantity: Quantity) -> list[int]:
    header, symbol = table.header, quantity.symbol
    roles = _roles(header, quantity)
    if _is_index(table, roles, doubts):
        roles[0] = _UNUSED
    used = [column for column, role in enumerate(roles) if role != _UNUSED]
    named = {column: role for column in used if (role := roles[column]) is not None}
    if len(named) == 1 and len(used) < 4 and any(used.index(c) != r for c, r in named.items()):
        named = {}  # One known word, as in a title, does not reorder columns.
    # An unknown name is taken for Im J only in a header that is foreign altogether.
    highest = _REAL if quantity.names & set(map(folded, header)) else _IMAGINARY
    free = iter(role for role in range(highest + 1) if role not in named.values())
    found = {named[column] if column in named else next(free, _UNUSED): column for column in used}
    if not 2 <= len(used) <= 4 or set(found) != set(range(len(used))):
        raise ValueError(
            f"the header {shown(', '.join(header))} is unclear; {quantity.columns}, and one that "
            "is called remark is skipped"
        )
    order = [found[role] for role in range(len(used))]
    if set(order[2:]) - set(named):
        meaning = f"the {quantity.noun} {symbol}" if len(order) == 3 else "Re J and Im J"
        others = "" if quantity.real else " (or i, j, re, im)"
        doubts.warnings.append(
            f"the header {shown(', '.join(header))} is not known; "
            f"{listed((shown(header[column]) for column in order[2:]), 'and')} was read as "
            f"{meaning}; name the columns i, j, {symbol}{others}, or remark to skip one"
        )
    skipped = [name for column, name in enumerate(header) if column > 1 and column not in used]
    if skipped and len(order) == 2 and quantity is HOPPING:
        doubts.warnings.append(
            f"the column {shown(skipped[0])} was skipped, and every bond has the J of "
            "lattice.hopping; call it J if it is the hopping, or else remark"
        )
    return order


def _is_index(table: NumberTable, roles: list[int | None], doubts: Doubts) -> bool:
    """Whether the first column of a table with a header numbers the rows."""
    name = plain_name(table.header[0])
    if _I in roles[1:] and _J in roles[1:]:
        return bool(ROW_LABELS.fullmatch(name)) or (roles[0] is None and table.is_numbered())
    if not ROW_LABELS.fullmatch(name) or len(roles) < 3 or roles[2] in (_REAL, _UNUSED):
        return False
    if roles[0] == _I and roles[1] == _J:
        return False
    if name and len(roles) == 3 and table.may_be_indexed():
        doubts.warnings.append(
            f"the column {shown(table.header[0])} was skipped as row numbers, and the next two "
            "were read as the sites; call the sites i and j"
        )
    return not name or table.may_be_indexed()


def _roles(header: Sequence[str], quantity: Quantity) -> list[int | None]:
    """Tell the role of each column from its name; None if that is unknown."""
    names = [plain_name(name) for name in header]
    imaginary = [re.search(r"^im(?!age|p)|im(ag)?\W*$", folded(name)) for name in header]
    roles: list[int | None] = []
    for name, spelled, is_imaginary in zip(names, header, imaginary, strict=True):
        if quantity is HOPPING and name in ("h", "hij", "hamiltonian"):
            raise ValueError(
                f"the header names {shown(spelled)}, but the file must hold J_ij = -h_ij; "
                "check the sign, and call the column J"
            )
        if quantity is HOPPING and name in ("phase", "phi", "theta", "angle", "flux"):
            raise ValueError(
                f"the header {shown(', '.join(header))} is unclear; {quantity.columns}, so "
                "multiply J by its phase factor"
            )
        is_real = any(imaginary) and re.search(r"^re|re(al)?\W*$", folded(spelled))
        describes = _DESCRIPTION.fullmatch(name) and names != list("abcd")
        if is_imaginary:
            roles.append(_IMAGINARY)
        elif name == "j" and len(names) > 2:
            # The site j comes before the hopping J, unless a capital J opens the header.
            site_is_taken = _J in roles or any(other in _SECOND - {"j"} for other in names)
            leads = not roles and spelled == "J" and names.count("j") > 1 and header[-1] != "J"
            trails = len(roles) > 1 and _I not in roles and names.count("j") == 1
            hopping = _REAL if quantity is HOPPING else None
            roles.append(hopping if site_is_taken or leads or trails else _J)
        elif name in _FIRST or name in _SECOND:
            roles.append(_J if name in _SECOND else _I)
        elif site := _SITE.fullmatch(name):
            roles.append(_J if site[1] in "j2b" else _I)
        elif name in quantity.usual or quantity.others.fullmatch(name) or is_real:
            roles.append(_REAL)
        elif (roles[1:] and describes) or (roles and name and ROW_LABELS.fullmatch(name)):
            roles.append(_UNUSED)
        else:
            roles.append(None)
    return roles
