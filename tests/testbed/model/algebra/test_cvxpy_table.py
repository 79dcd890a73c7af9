"""`from_cvxpy` reads each atom, constraint class and variable attribute as CVXPY does, or refuses it.

The tests run a slice of the table. With WHOLE_TABLE=1 in the environment they run all of it.
"""

import functools
import itertools
import os
import re
import zlib
from unittest import mock

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx
from scipy import sparse

from testbed import Ambiguity, Ball, InputError, Live, PowerDecay, Problem, solve
from testbed.model.losses.decision_terms import ConicTerm

# CVXPY has advice on many of these models.
pytestmark = pytest.mark.filterwarnings("ignore")

WHOLE = bool(os.environ.get("WHOLE_TABLE"))
UNITS, RADIUS = (1e-3, 1.0, 1e5), 0.05
SAMPLES = np.random.default_rng(0).normal([1, -1, 0.5], 0.3, (6, 3))
#: A point inside the decisions, whose entries all lie between 0.5 and 2: first x, and then M by rows.
INSIDE = np.array([1.1, 0.9, 1.4, 1.3, 0.8, 1.0, 1.5, 1.2, 0.7])


def entries(text):
    return [entry.strip() for entry in re.split("[;\n]", text) if entry.strip()]


# x (3,) and M (2, 3) are positive, y and N are like them with either sign, and S (2, 2) is positive definite.
# H is S, marked as symmetric. Only x is declared nonnegative, and T is a stack of two matrices.
# w and W are constants, P is a constant positive definite matrix, and p and q are parameters with values.
AFFINE = entries("""
    -x + M; x / w; multiply(w, M); multiply(M, w[:2, None]); matmul(M, w); W @ M.T; csr @ x; M @ csr.T; p * x
    q @ x; x / p; vdot(W, M); scalar_product(w, x); outer(w, x); outer(x, w); bmat([[M, W], [W, M]])
    broadcast_to(x, (2, 3)); promote(x[0], (2, 2)); conj(x); real(M); x + imag(x); convolve(w, x); conv(w, x)
    cumsum(x); cumsum(M, axis=1); cumsum(M, axis=None); diag(x); diag(x, 1); diag(S); diag(S, -1); diff(x, 2)
    diff(M, axis=1); einsum("ij,j->i", M, w); einsum("ij,kj->ki", W, M); hstack([x, 0 * w, M[1]])
    vstack([x, M]); concatenate([M, M], axis=1); concatenate([M, x], axis=None); stack([x, M[0]], axis=1)
    kron(W, M); kron(M, W); partial_trace(kron(P[:2, :2], M[:, :2]), (2, 2), 1)
    partial_transpose(kron(M[:, :2], W[:, :2]), (2, 2), 0); reshape(M, (3, 2), order="F")
    reshape(M, (3, 2), order="C"); vec(M, order="F"); M.flatten(order="C"); deep_flatten([M, x])
    squeeze(M[:1]); sum(M); sum(M, axis=0); sum(M, axis=-1, keepdims=True); sum(T, axis=(0, 2))
    mean(M, axis=1); trace(M[:, 1:]); trace(M @ W.T); transpose(M); permute_dims(T, (2, 0, 1))
    swapaxes(T, 0, 2); moveaxis(T, [0], [2]); T @ W.T; upper_tri(vstack([x, M])).flatten('F')
    vec_to_upper_tri(x); vec_to_upper_tri(x, strict=True); psd_wrap(S); symmetric_wrap(S); hermitian_wrap(S)
    skew_symmetric_wrap(M[:, :2] - M[:, :2].T); M[::-1, 1:]; M[[1, 0], [2, 0]]; M[W > 0]; x[None]; power(x, 1)
""")
CONVEX = entries("""
    abs(N); pos(y); neg(N); scalene(y, 2, 3); maximum(y, N, 0); max(N); max(N, axis=0)
    max(N, axis=1, keepdims=True); max(T, axis=(0, 2)); ptp(N, axis=1); ptp(y); cummax(y); cummax(N, axis=1)
    norm1(N); norm1(N, axis=1); norm1(N, axis=0, keepdims=True); norm_inf(N)
    norm_inf(N, axis=1, keepdims=True); norm2(y); norm(N, 2, axis=0); norm(N, 2, axis=1, keepdims=True)
    norm(N, "fro"); norm(N, 1); norm(N, "inf"); norm(N, 2); normNuc(N); sigma_max(N); pnorm(N, 2); pnorm(y, 3)
    pnorm(N, 1.5); pnorm(y, 2.7, approx=False); pnorm(y, np.pi); pnorm(y, 3, keepdims=True)
    mixed_norm(N, 2, 1); mixed_norm(N, 1, 3); tv(y); tv(N); tv(N, M); square(N); power(y, 2, approx=False)
    power(y, 4); power(x, 3); power(M, 1.5); power(x, 1.7, approx=False); power(x, -2)
    power(x, -0.5, approx=False); inv_pos(M); inv_prod(x); sum_squares(N); sum_squares(N, axis=0)
    sum_squares(N, axis=1, keepdims=True); quad_form(y, P); quad_form(y, csr.T @ csr)
    quad_form(y, psd_wrap(P)); quad_form(w[:2], S); quad_over_lin(y, p); quad_over_lin(N, x[0])
    quad_over_lin(N, x[0], axis=1); matrix_frac(y, P); matrix_frac(y[:2], S); matrix_frac(N, S); std(y)
    std(N, axis=1); std(y, ddof=1); var(y); huber(N, 0.3); huber(y, p); exp(y); exp(N); 2 ** y; logistic(N)
    xexp(x); log_sum_exp(N); log_sum_exp(N, axis=0); log_sum_exp(N, axis=1, keepdims=True); kl_div(x, M[0])
    rel_entr(x, M[1]); rel_entr(x, w**2); loggamma(x); sum_largest(y, 2); sum_largest(N, 2.5)
    sum_largest(N, 2, axis=1); cvar(y, 0.5); dotsort(y, w); dotsort(N, q); lambda_max(S)
    lambda_sum_largest(S, 1); lambda_sum_largest(S, 1.5); tr_inv(S); quantum_rel_entr(H, P[:2, :2])
    square(pos(y)); square(norm1(y)); square(norm(y)); exp(norm(y)); norm(abs(y)); norm(pos(y))
    maximum(square(y), exp(y)); maximum(norm(y), abs(N)); pos(sum_squares(y) - 0.1); log_sum_exp(abs(y))
    inv_pos(sqrt(x)); sum_largest(abs(N), 2); huber(norm(y)); logistic(max(y)); exp(y) @ w**2; cumsum(exp(y))
    exp(quad_form(y, P)); power(norm(y, 3), 1.5); exp(y)[1]; square(max(x)); norm(x + exp(y))
    pnorm(y, 1.3333); lambda_max(M[:, :2])
""")
CONCAVE = entries("""
    minimum(y, N); min(N); min(N, axis=0, keepdims=True); sum_smallest(N, 2); sqrt(M); power(x, 0.3)
    power(x, 0.3, approx=False); log(M); log1p(x); entr(M); log_normcdf(y); geo_mean(x)
    geo_mean(x, [1, 2, 4]); geo_mean(x, [0.2, 0, np.pi]); geo_mean(x, approx=False)
    geo_mean(x, [1, 2, 4], approx=False); harmonic_mean(x); pnorm(x, 0.5); pnorm(x, -2)
    pnorm(x, 0.4, approx=False); lambda_min(S); lambda_sum_smallest(S, 1); log_det(S); von_neumann_entr(H)
    quad_form(y, -P); geo_mean(M, axis=1); geo_mean(M, [1, 3], axis=0, keepdims=True); log(min(x))
    sqrt(geo_mean(x)); quantum_cond_entr(H, [2, 1], 1)
""")
#: Neither convex nor concave by CVXPY's rules, or complex, or with a model of their own inside.
REFUSED = entries("""
    cumprod(x); prod(x); ceil(x); floor(x); sign(y); length(y); dist_ratio(x, w, -w); condition_number(S)
    gen_lambda_max(S, P[:2, :2]); pf_eigenvalue(S); eye_minus_inv(S / 99); resolvent(S, 99)
    one_minus_pos(x / 9); diff_pos(9 * x, M[0]); gmatmul(W, Variable(3, pos=True)); x[0] / x[1]
    multiply(x, M[0]); nlp.sin(x); log(exp(x) + 1); perspective(sum_squares(x), Variable(nonneg=True))
    transforms.indicator([x >= 1]); sqrt(square(y) + 1); square(norm(y) - 1); abs(max(y)); power(x, p)
    square(max(y)); norm(square(y) - 1)
""")
# Here `one` is the unit of the variables.
CONSTRAINTS = entries("""
    M <= x + one / 9; sum(M, axis=0) == 2 * x; NonNeg(x - M[0]); NonPos(x - M[0]); Zero(x - M[0]); x[0] == one
    SOC(x[0], y); SOC(x[:2] / 3, N, axis=1); SOC(x / 3, N); S >> 4 * one * np.eye(2); S << 5 * one * np.eye(2)
    PSD(M[:, :2] - one * np.eye(2) / 9); ExpCone(y[0], x[1], x[2]); ExpCone(y, M[0], M[1])
    PowCone3D(x[0], x[1], 1.2 * x[2], 0.3); PowCone3D(x, M[0], 1.2 * M[1], [0.2, 0.5, 0.9])
    constraints.PowCone3DApprox(x[0], x[1], 1.2 * x[2], 0.3)
    PowConeND(x, 1.2 * M[0, 0], np.array([0.2, 0.3, 0.5])); PowConeND(M, 1.2 * x, np.full((2, 3), 0.5))
    RelEntrConeQuad(x, M[0], y, 3, 3); x <= np.inf; sum(x) <= p * 2 * one; x >= -np.inf
    abs(1j * x + M[0]) <= 1.5 * one
""")
REFUSED_CONSTRAINTS = entries(
    "FiniteSet(x, [1, 3]); OpRelEntrConeQuad(H, H + P[:2, :2], -H, 2, 2); 1j * x == M[0]"
)
ATTRIBUTES = entries("""
    nonneg=True; nonpos=True; pos=True; neg=True; boolean=True; integer=True; boolean=False; integer=[]
    integer=[(0, 1), (1, 1)]; boolean=[(0, 0), (0, 1)]; integer=([0], [1]); bounds=[-1.5, 0.5]
    bounds=[None, 1]; bounds=[W[:, :2] - 1, W[:, :2]]; bounds=[-p, p]; bounds=[-np.inf, 2 * p]
    nonneg=True, integer=True; bounds=[-1.5, 1.5], integer=True; nonneg=True, bounds=[-1, 1]
    boolean=[(0,), (0,)], integer=[(1,), (1,)]
""")
REFUSED_ATTRIBUTES = entries("""
    symmetric=True; PSD=True; NSD=True; diag=True; hermitian=True; complex=True; imag=True
    sparsity=[(0, 1), (0, 1)]
""")

NAMES = vars(cp.constraints) | vars(cp.atoms) | vars(cp) | {"np": np, "constraints": cp.constraints}
NAMES |= {
    "w": np.array([1.0, -2.0, 0.5]),
    "W": np.array([[0.5, -1.0, 2.0], [1.5, 0.25, -0.5]]),
    "P": np.array([[2.0, 0.5, 0.0], [0.5, 1.0, 0.25], [0.0, 0.25, 1.5]]),
    "csr": sparse.csr_array([[1.0, 0.0, 2.0], [0.0, -1.0, 0.0]]),
    "p": cp.Parameter(pos=True, value=1.5),
    "q": cp.Parameter(3, value=np.array([0.5, 2.0, -1.0])),
}


def evaluated(text, x, M, one=1.0):
    corner = M[:, :2]
    names = {"x": x, "M": M, "y": x - 1.2 * one, "N": M - 1.1 * one, "one": one}
    names |= {"S": (corner + corner.T) / 2 + 3 * one * np.eye(2), "T": cp.stack([M, 2 * M[::-1]])}
    return eval(text, NAMES | names | {"H": cp.symmetric_wrap(names["S"])})


def weighted(expression):
    return np.random.default_rng(0).uniform(1, 3, expression.size) @ cp.vec(expression, order="C")


class Model:
    """A model whose variables and loss are in `unit`. Its minimum is `unit` times that of the unit 1."""

    def __init__(self, text, role, unit):
        self.text, self.unit, self.rng = text, unit, np.random.default_rng(zlib.crc32(text.encode()))
        self.x, self.M, self.u = cp.Variable(3, nonneg=True), cp.Variable((2, 3)), cp.Parameter(3)
        self.certain = cp.vdot(self.rng.normal(size=(2, 3)), self.M)
        self.constraints = [c for v in (self.x, self.M) for c in (v >= unit / 2, v <= 2 * unit)]
        self.excess = None
        if role == "class":
            self.constraints.append(evaluated(text, self.x, self.M, unit))
            return
        convex = self._convex()
        if role == "term":
            self.certain += weighted(convex)
            return
        self.place(INSIDE * unit)
        limit = np.reshape(convex.value, convex.shape) + 0.05 * unit
        if role == "constraint":
            self.constraints.append(convex <= limit)
        else:
            self.excess = cp.vec(convex, order="C") - np.ravel(limit) - 1.1 * unit

    def place(self, point):
        self.x.value, self.M.value = point[:3], point[3:].reshape(2, 3)

    def _convex(self):
        """The entry in the model's unit. If it has a degree, its arguments stay in that unit too."""
        unit, sign = self.unit, -1 if self.text in CONCAVE else 1
        raw, plain = (
            evaluated(self.text, self.x, self.M, unit),
            evaluated(self.text, self.x / unit, self.M / unit),
        )
        pairs = []
        for point in (INSIDE, INSIDE[::-1], INSIDE**1.5):
            self.place(point * unit)
            with np.errstate(all="ignore"):
                pairs.append([np.array(cp.vec(each, order="C").value) for each in (raw, plain)])
        got, wanted = np.swapaxes(pairs, 0, 1)
        for degree in (1, 2, 3, 4, 1.5, 0.5, 0.3, 1.7, -1, -2, -3, -0.5):
            if np.allclose(got / unit**degree, wanted, rtol=1e-9, atol=0):
                return sign * unit ** (1 - degree) * raw
        if np.allclose(got - got[0], wanted - wanted[0], rtol=1e-9, atol=0):  # A logarithm.
            return sign * unit * (raw - (got[0] - wanted[0]).reshape(raw.shape))
        return sign * unit * plain

    def read(self):
        uncertain = [] if self.excess is None else [self.excess + self.u[0] * self.x[0] <= 0]
        loss = self.certain - self.u @ self.x
        return Problem.from_cvxpy(loss, [self.x, self.M], self.u, self.constraints, uncertain=uncertain)

    def values(self, point, sample):
        """CVXPY's loss and uncertain constraints."""
        self.place(point)
        excess = [] if self.excess is None else self.excess.value + sample[0] * point[0]
        return [self.certain.value - sample @ point[:3], *excess]

    def minimum(self):
        """On free support, the worst case of a function that is affine in the sample has a closed form."""
        self.x.value = self.M.value = None  # CVXPY's sum_largest can fail on variables with values.
        mean = SAMPLES.mean(axis=0)
        worst = [] if self.excess is None else [self.excess + (mean[0] + RADIUS) * self.x[0] <= 0]
        objective = self.certain - mean @ self.x + RADIUS * cp.norm(self.x)
        program = cp.Problem(cp.Minimize(objective), self.constraints + worst)
        program.solve(cp.CLARABEL)
        assert program.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
        return program.solution.opt_val


@functools.cache
def minimum(text, role):
    return Model(text, role, 1.0).minimum()


def sliced(cases, step):
    return list(cases)[:: 1 if WHOLE else step]


ATOMS = AFFINE + CONVEX + CONCAVE
#: CVXPY solves no real model that holds these two.
SOLVED = [text for text in ATOMS if not re.search("real|imag", text)]
#: CVXPY solves with a fraction near these exponents, as the problem does, but not for its `value`.
SOLVED += ["power(x, np.e)", "power(x, 1.3333)"]
#: Each of these was once read or solved wrongly.
MENDED = ["var(y)", "power(x, 1.3333)", "xexp(x)", "square(max(x))", "geo_mean(x, [0.2, 0, np.pi])"]
ROLES = ("term", "constraint", "uncertain")
MODELS = [*itertools.product(SOLVED, ROLES, UNITS), *itertools.product(CONSTRAINTS, ["class"], UNITS)]


@pytest.mark.parametrize(
    ("text", "role", "unit"), sliced(MODELS, 97) + list(itertools.product(MENDED, ROLES[:2], [1.0]))
)
def test_the_minimum_is_cvxpys(text, role, unit):
    best = solve(Model(text, role, unit).read(), Ball(SAMPLES, radius=RADIUS, norm=2))
    assert (best.status, best.value / unit) == ("optimal", approx(minimum(text, role), rel=2e-5, abs=2e-5))


@pytest.mark.parametrize(
    ("text", "role", "unit"),
    [
        *sliced(itertools.product(ATOMS, ROLES[::2], UNITS), 43),
        (MENDED[-1], "term", 1.0),
        ("von_neumann_entr(H)", "term", 1.0),
    ],
)
def test_values_are_cvxpys_and_need_no_solver_even_after_saving(text, role, unit, tmp_path):
    model = Model(text, role, unit)
    problem = model.read()
    Live("saa", problem, Ambiguity(PowerDecay(0.1))).save(tmp_path / "saved")
    for each in (problem, Live.load(tmp_path / "saved")._task.problem):
        point = unit * model.rng.uniform(0.5, 2, 9)
        with mock.patch.object(ConicTerm, "_solved", side_effect=AssertionError("it needs a solver")):
            found = [function(point, SAMPLES[0])[0] for function in (each.loss, *each.constraints)]
        assert found == approx(model.values(point, SAMPLES[0]), rel=1e-9, abs=1e-9 * unit)


@pytest.mark.parametrize("text", sliced(ATOMS + REFUSED, 5))
def test_an_atom_of_the_sample_is_read_as_cvxpy_does_or_refused(text):
    x, M, u = cp.Variable(3), cp.Variable((2, 3)), cp.Parameter(3, value=np.array([0.1, -0.2, 0.3]))
    inner = evaluated(text, x + u, M + cp.vstack([u, -u]))
    loss = weighted(inner)
    x.value, M.value = INSIDE[:3], INSIDE[3:].reshape(2, 3)
    for signed in (loss, -loss):
        try:
            problem = Problem.from_cvxpy(signed, [x, M], u)
        except InputError:
            assert text not in AFFINE
        else:
            assert problem.loss(INSIDE, u.value)[0] == approx(signed.value)


@pytest.mark.parametrize("text", sliced([*REFUSED, *(f"-({text})" for text in CONVEX), *CONCAVE], 7))
def test_what_is_not_convex_is_refused_in_every_role(text):
    x, M, u = cp.Variable(3), cp.Variable((2, 3)), cp.Parameter(3)
    total = cp.sum(evaluated(text, x, M))
    if total.is_affine():  # A quadratic form whose vector is constant.
        return
    for loss, constraints, uncertain in ((total, [], []), (0, [total <= 1], []), (0, [], [total <= u[0]])):
        with pytest.raises(InputError):
            Problem.from_cvxpy(loss + u @ x, [x, M], u, constraints, uncertain=uncertain)


@pytest.mark.parametrize("text", ["power(x, u)", "huber(x, u)", "exp(power(x, u))"])
@pytest.mark.parametrize("value", [None, 1.0, 2.0])
def test_the_sample_is_never_taken_for_an_atoms_setting(text, value):
    x, u = cp.Variable(3), cp.Parameter(pos=True, value=value)
    total = cp.sum(eval(text, NAMES | {"x": x, "u": u}))
    for loss, constraints in ((total, []), (u, [total <= 1])):
        with pytest.raises(InputError):
            Problem.from_cvxpy(loss, x, u, constraints)


def declared(text):
    table, u = eval(f"Variable((2, 2), {text})", NAMES), cp.Parameter()
    return table, u, lambda target: cp.sum(cp.abs(table - target))


@pytest.mark.parametrize("text", sliced(ATTRIBUTES, 3))
def test_an_attribute_allows_the_values_that_cvxpy_allows(text):
    table, u, distance = declared(text)
    for target in np.array([[2.3, 3.4], [4.1, 5.2]]) * [[[1]], [[-1]]]:
        best = solve(Problem.from_cvxpy(distance(target) + u, table, u), Ball([[0.0]], radius=0))
        assert best.value == approx(cp.Problem(cp.Minimize(distance(target))).solve(cp.HIGHS), abs=1e-5)


@pytest.mark.parametrize("text", REFUSED_ATTRIBUTES)
def test_other_attributes_are_refused(text):
    table, u, distance = declared(text)
    with pytest.raises(InputError):
        Problem.from_cvxpy(distance(1) + u, table, u)


@pytest.mark.parametrize("text", REFUSED_CONSTRAINTS)
def test_other_constraints_are_refused(text):
    model = Model(text, "class", 1.0)
    with pytest.raises(InputError):
        model.read()


@pytest.mark.skipif(not WHOLE, reason="a new release of CVXPY should not fail the usual tests")
def test_the_table_has_all_that_the_installed_cvxpy_offers():
    offered = {name for name, each in vars(cp.atoms).items() if callable(each) and not name[0].isupper()}
    offered |= {name for name, each in vars(cp.constraints).items() if isinstance(each, type)}
    offered |= set(cp.Variable().attributes)
    table = " ".join([*ATOMS, *REFUSED, *CONSTRAINTS, *REFUSED_CONSTRAINTS, *ATTRIBUTES, *REFUSED_ATTRIBUTES])
    # These are abstract, or made by operators or by CVXPY's own reductions.
    unnamed = {"Cone", "Constraint", "Equality", "Inequality", "SvecPSD"}
    assert offered - set(re.findall(r"\w+", table)) <= unnamed
