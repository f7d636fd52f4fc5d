"""The baseline of rdm.py: the two-particle method for a singlet, in plain NumPy.

It takes steps of RK4 in N⁵ operations, and purifies by full diagonalization.
P[i, j, k, l] = <c+_k↑ c+_l↓ c_j↓ c_i↑>. The code stays as it is, so that timings can be compared.
"""

# ruff: noqa
# mypy: ignore-errors
# fmt: off
import itertools
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, cg

SWAPS = ((1, "abcdef"), (-1, "bacdef"), (-1, "abcedf"), (1, "bacedf"))
TRACES = ("pqmrsm", "pmqrms", "pqmrms", "pmqrsm")
LIFTS = (("abde", "cf"), ("acdf", "be"), ("abdf", "ce"), ("acde", "bf"))
ein = lambda s, *a: np.einsum(s, *a, optimize=len(a) > 1 and len(set(s)) > 6)


def terms(pattern, big, small):
    """The index strings of the antisymmetrised product of a pair and a single matrix, read at `pattern`."""
    for sign, order in SWAPS:
        name = dict(zip("abcdef", (pattern["abcdef".index(o)] for o in order)))
        yield sign, "".join(name[i] for i in big), "".join(name[i] for i in small)


class Closure:
    def __init__(self, N):
        self.N, self.one = N, np.eye(N)
        rng, shape = np.random.default_rng(0), (4,) + (N,) * 4
        gram = lambda y: np.array([sum(self.read(t, "pqrs", lift, x, self.one) for lift, x in zip(LIFTS, y.reshape(shape))) for t in TRACES]).ravel()
        d = gram(rng.normal(size=shape))
        y = cg(LinearOperator((d.size,) * 2, gram), d, rtol=1e-13, maxiter=200)[0]
        self.inverse = np.linalg.lstsq(self.diagrams(d.reshape(shape)).T, y.reshape(4, -1).T, rcond=1e-10)[0].T.reshape(4, 4, 24)

    def read(self, pattern, out, lift, x, y):
        return sum(s * ein(f"{a},{b}->{out}", x, y) for s, a, b in terms(pattern, *lift))

    def parts(self, x):
        single = [np.einsum(s, x) for s in ("mimj->ij", "mijm->ij", "immj->ij", "imjm->ij")]
        return [x, x.swapaxes(0, 1), x.swapaxes(2, 3), x.transpose(1, 0, 3, 2)], single, [single[0].trace(), single[1].trace()]

    def place(self, k, m):
        return np.einsum(("ik,jl->ijkl", "il,jk->ijkl", "jk,il->ijkl", "jl,ik->ijkl")[k], m, self.one)

    def diagrams(self, d):
        rows = []
        for whole, single, double in map(self.parts, d):
            rows += whole + [self.place(k, m) for k in range(4) for m in single] + [self.place(k, z * self.one) for k in range(2) for z in double]
        return np.reshape(rows, (96, -1))

    def solve(self, d):
        whole, single, double = (np.array(z) for z in zip(*map(self.parts, d)))
        y = np.tensordot(self.inverse[..., :4], whole, 2)
        m = np.einsum("odks,dsij->okij", self.inverse[..., 4:20].reshape(4, 4, 4, 4), single)
        m[:, :2] += np.einsum("odkz,dz->ok", self.inverse[..., 20:].reshape(4, 4, 2, 2), double)[..., None, None] * self.one
        for i in range(self.N):
            y[:, :, i, :, i] += m[:, 0]; y[:, :, i, i, :] += m[:, 1]; y[:, i, :, :, i] += m[:, 2]; y[:, i, :, i, :] += m[:, 3]
        return y

    def rate(self, h, U, n, P, consistent=True):
        N, rho = self.N, np.einsum("ijkj->ik", P) / n
        g, same = P - np.einsum("ik,jl->ijkl", rho, rho), P - P.swapaxes(2, 3)
        pieces = [(("bcef", "ad"), g, rho), (("abde", "cf"), same / 4, rho)]
        if consistent:
            defect = [goal - sum(self.read(t, "pqrs", *p) for p in pieces) for t, goal in zip(TRACES, (n * same, (n - 1) * P, same, same))]
            pieces += [(lift, y, self.one) for lift, y in zip(LIFTS, self.solve(defect))]
        x = U * sum(self.read("ijjkjl", "ijkl", *p) for p in pieces) + (h @ P.reshape(N, -1)).reshape(P.shape)
        x[range(N), range(N)] += U * P[range(N), range(N)] / 2
        x = x + x.transpose(1, 0, 3, 2)
        return -1j * (x - x.conj().transpose(2, 3, 0, 1))


class Purifier:
    """Removes negative parts of the two-particle and two-hole matrices, at fixed contractions and double occupancies."""

    def __init__(self, N):
        self.N, i, j, m = N, *np.indices((N,) * 3).reshape(3, -1)
        block = lambda row, *ix: sp.csr_matrix((np.ones(len(row)), (row, np.ravel_multi_index(ix, (N,) * 4))), shape=(row.max() + 1, N**4))
        d = np.arange(N)
        self.B = sp.vstack([block(i * N + j, *ix) for ix in ((i, m, j, m), (m, i, m, j), (i, m, m, j), (m, i, j, m))] + [block(d, d, d, d, d)]).tocsr()
        self.G = np.linalg.pinv((self.B @ self.B.T).toarray(), hermitian=True, rcond=1e-10)

    def __call__(self, P, n, rounds):
        N, one = self.N, np.eye(self.N)
        rho = np.einsum("ijkj->ik", P) / n
        holes, P = np.kron(one - rho, one - rho) - np.kron(rho, rho), P.reshape(N * N, -1)
        for _ in range(rounds):
            e, v = np.linalg.eigh([P, P + holes])
            if e.min() > -1e-4:
                break
            x = sum((w * np.minimum(f, 0)) @ w.conj().T for f, w in zip(e, v)).ravel()
            b = self.B @ x
            P = P - (x - self.B.T @ (self.G @ b.real + 1j * (self.G @ b.imag))).reshape(P.shape)
        return P.reshape((N,) * 4)


def run(h, U, rho, t_end, dt=0.05, every=0.5, consistent=True, rounds=0):
    """density[time, site] and double occupancy[time, site]; shorter if the run diverges."""
    N, n = len(h), round(rho.trace().real)
    closure, purify, P, rows = Closure(N), Purifier(N), np.einsum("ik,jl->ijkl", rho, rho) + 0j, []
    f = lambda P: closure.rate(h, U, n, P, consistent)
    for k in itertools.count():
        if k % round(every / dt) == 0:
            rows.append((np.einsum("ijij->i", P).real / n, np.einsum("iiii->i", P).real))
            if k * dt > t_end - 1e-9 or not abs(P).max() < 3:
                return tuple(map(np.array, zip(*rows)))
        a = f(P); b = f(P + dt / 2 * a); c = f(P + dt / 2 * b)
        P = purify(P + dt / 6 * (a + 2 * b + 2 * c + f(P + dt * c)), n, rounds)
