"""Problems as papers and public questions state them, with helper definitions and prose."""

import pytest

import flintcore as fc
from tests.problem.same import assert_same_problem

VORTEX = "f'' + f'/r + (1 - 1/r^2) f - f^3 = 0, f(0) = 0, f(inf) = 1"
OSCILLATOR = "-psi'' + x^2 psi = E psi, psi(-inf) = 0, psi(inf) = 0"
KINK = "f'' = f^3 - f, f(0) = 0, f(inf) = 1"
BOX = "u'' + u_0 u = x, u(0) = 0, u'(1) = 2"
PASTES = [
    (r"f'' = f^3 - \frac{1}{1}~f~, ~~~ f(0) = 0~~{\rm and}~~f \to 1~\text{as}~x\to\infty~.", KINK),
    ("f'' = f^3 - f, % the kink\n% its ends\n" r"f(0) = 0 \quad \& \quad f(\infty) = 1", KINK),
    (r"f'' = f^3 - f, f(0) = 0, f \xrightarrow[x \to \infty]{} 1", KINK),
    (r"f'' = f^3 - f, f \underset{x \to 0}{\to} 0, \underset{x \to \infty}{\lim} f = 1", KINK),
    (r"f'' = \frac{dV}{df}, V = \frac14 (f^2 - 1)^2, f(0) = 0, f \xrightarrow{x\to\infty} 1", KINK),
    (r"\frac{{{d}^{2}}f}{d{{x}^{2}}}={{f}^{3}}-f, f\left( 0 \right)=0, {f}(\infty)=1", KINK),
    (r"{u}'' + {{u}_{0}}u = x, u(0) = 0, {u}'\left( 1 \right) = 2", BOX),
    (r"\dv[2]{u}{x} + u_0 u = x, u(0) = 0, \frac{\dd u}{\dd x}|_{x=1} = 2", BOX),
    (r"\frac1r \dv{r}\qty(r \dv{f}{r}) + (1 - 1/r^2) f = f^3, f(0) = 0, f(\infty) = 1", VORTEX),
    (
        r"y'' = {{e}^{-x}} + \frac{x}{2}^2 + \sin n \pi x \cos \pi x, y(0) = y(1) = 0, n = 3",
        "y'' = exp(-x) + x^2/4 + sin(3 pi x) cos(pi x), y(0) = y(1) = 0",
    ),
    (
        r"""V(x) = \left\{ \begin{array}{ll} -3, & \text{if } |x| < 1/2, \\
            x, & \text{otherwise}. \end{array} \right.
            y'' = V(x) y, y(0) = y(1) = 1""",
        "y'' = piecewise(abs(x) < 1/2, -3, x) y, y(0) = y(1) = 1",
    ),
    (
        r"y'' = \begin{cases} x & x \in [0, 1/2) \\ 2 & x \ge 1/2 \end{cases}, y(0) = y(1) = 1",
        "y'' = x + step(x - 1/2) (2 - x), y(0) = y(1) = 1",
    ),
    (
        r"$$\frac{\mathrm d^2 u}{\mathrm d x^2} + u_0 u = x$$ $$u(0) = 0$$ $u'(1) = 2$ on $[0,1]$",
        BOX,
    ),
    (
        r"ẍ + ẋ = m c y, y^{(iv)}(t) = x, x(0) = 0 = y(1), m = c = 2",
        "x'' + x' = 4 y, y''''(t) = x, x(0) = 0, y(1) = 0",
    ),
    (
        r"""\begin{align}
            \frac{1}{r}\frac{d}{dr} r \frac{df}{dr} &+ \left(1 - {1\over r^2}\right) f \nonumber \\
              &- |f|^2 f = 0 \,, \qquad r \in [0,\infty) , \label{eq:1} \\[2mm]
            f|_{r=0} &= 0 \quad \text{and} \quad f(\infty) = 1 \,.
            \end{align}""",
        VORTEX,
    ),
    (
        r"\left(\frac{d^2}{dr^2} + \frac1r \frac{d}{dr} - \frac{1}{r^2} + 1\right) f(r) = f^3"
        r" \quad \text{with the boundary conditions: } f(0) = 0 \qquad f(\infty) = 1.",
        VORTEX,
    ),
    ("f_rr + f_r/r + f - f/r^2 - f^3 = 0 with f(0) = 0 and f(inf) = 1", VORTEX),
    (
        r"\left[-\frac{d^2}{dx^2} + x^2\right]\psi = E\psi, \quad \psi(\pm\infty) = 0",
        OSCILLATOR,
    ),
    (
        r"(-d/dx + x)(d/dx + x) psi + psi = E psi, x \in \mathbb{R}, psi → 0 as |x| → ∞",
        OSCILLATOR,
    ),
    ("V(x) = x^2, -psi'' + V(x) psi = E psi, psi -> 0, x -> ±inf", OSCILLATOR),
    ("-psi'' + V psi = E psi where V = k x^2, k = 1, psi(±inf) = 0", OSCILLATOR),
    ("f'' = V'(f), V(f) = (f^2 - 1)^2/4, f(0) = 0, f(inf) = 1", KINK),
    ("V(p) := W(p)^2/4; W(q) := q^2 - 1; f'' = V'(f); f(0) = W(1); f(inf) = 1", KINK),
    (r"f'' = \frac{\partial V}{\partial f}, V(f) = f^4/4 - f^2/2, f(0) = 0, f -> 1", KINK),
    (
        "U(u, v) = u^2 v, u'' = diff(U(u, v), u), v'' = dU/dv, u(0) = 1, v(1) = 0",
        "u'' = 2 u v, v'' = u^2, u(0) = 1, v(1) = 0",
    ),
    (
        "p(x) = 1 + x^2, p(x) y'' + p'(x) y' = 1, y(0) = 0, p(1) y'(1) = 1",
        "((1 + x^2) y')' = 1, y(0) = 0, 2 y'(1) = 1",
    ),
    (
        r"\ddot\phi + \sqrt2 \dot\phi^2 = m_\pi^2 \frac{\phi^3}{3!}, \phi(0) = 1, m_{\pi} = 3",
        "phi'' + sqrt(2) phi'^2 = 3 phi^3/2, phi(0) = 1",
    ),
    (
        r"\tilde f'' + \tilde{f}^{\prime 2} = \sqrt[3]{x} \log_{2} \tilde f, \tilde f(1) = 2",
        "f_tilde'' + f_tilde'^2 = x^(1/3) log(f_tilde)/log(2), f_tilde(1) = 2",
    ),
    (r"f''_1 = T_\infty f_1, f'_{1}(0) = T_{\rm w}", "f_1'' = T_inf f_1, f_1'(0) = T_w"),
    (
        r"""\left\{\begin{array}{ll} u_{xx} + u_0 u = x & \text{in } (0,1), \\
            u(0) = 0, & \left.\frac{du}{dx}\right|_{x=1} = 2. \end{array}\right.""",
        BOX,
    ),
    ("Solve u'' + u_0 u = x on [0, 1] subject to u(0) = 0, u'(1) = 2.", BOX),
    ("u_xx + u_0 u = x  (0 < x < 1); BCs: u = 0 at x = 0; u_x(1) = 2", BOX),
    ("diff(u, 2) + u_0.*u = x for all x in (0, 1), u(0) = 0, D(u)(1) = 2", BOX),
    (
        "f''' + f f'' = 0, g'' + f g' = 0, f = 0, f' = 0, g = 1 at η = 0; f' = 1, g → 0 as η → ∞",
        "f'''(eta) + f f'' = 0, g'' + f g' = 0, f(0) = f'(0) = 0, g(0) = 1, f' -> 1, g -> 0",
    ),
    (
        "y'' + y'/x = -k y, |x| < 1, |y(-1)| < ∞, y'(1) < inf",
        "y'' + y'/x = -k y, y(-1) finite, y'(1) finite",
    ),
    (
        r"2f''' + ff'' = 0, f(0) = f'(0) = 0, f'(\infty) = 1",
        "2 f''' + f f'', f(0) = f'(0) = 0, f' -> 1",
    ),
    (r"x^2y'' + xy' = Ey, y \sim kx, y(\pi) = 0", "x^2 y'' + x y' = E y, y ~ k x, y(pi) = 0"),
    (
        r"f'' = \sin 2f \left(f'^2 - 1\right) + \cosh^{-2} x \, f + \cos x f', f(0) = 1",
        "f'' = sin(2 f) (f'^2 - 1) + f/cosh(x)^2 + cos(x) f', f(0) = 1",
    ),
    (
        r"f'' = \sqrt0.5 + \sqrt f(x) + \sqrt xf, f(1) = 1",
        "f'' = sqrt(1/2) + sqrt(f) + sqrt(x) f, f(1) = 1",
    ),
    (
        r"f'' = \omega_0f + V_0e^{-x} + Prf', -kf'(0) = 1, \omega_0 = 2, V_0 = 3, Pr = 5, k = 7",
        "f'' = 2 f + 3 exp(-x) + 5 f', -7 f'(0) = 1",
    ),
    (r"\psi'' + 2mE\psi = 0, m = 3, \psi(0) = 1", "psi'' + 6 E psi = 0, psi(0) = 1"),
    (
        r"f'' = g, g'' = f, \eta = 0: f = 0, g' = 1, \quad \eta \to \infty: f \to 0, g \to 2.",
        "f''(eta) = g, g'' = f, f(0) = 0, g'(0) = 1, f(inf) = 0, g(inf) = 2",
    ),
    ("at x = 0: f = 1; at x = L: f' = 0; f'' = f; L = 2", "f'' = f, f(0) = 1, f'(2) = 0"),
    (r"f'' = \frac xf + \frac1xf + \tfrac12f, f(1) = 1", "f'' = x/f + f/x + f/2, f(1) = 1"),
    (
        r"\begin{eqnarray} f'' &=& f^3 \nonumber \\ && - f \\ f(0) &=& 1 && x > 0 \end{eqnarray}",
        "f'' = f^3 - f, f(0) = 1",
    ),
    (
        r"\phi'' = V_{,\phi} + x V_{\phi\phi}, V(\phi) = \phi^4, \phi(0) = 1",
        "phi'' = 4 phi^3 + 12 x phi^2, phi(0) = 1",
    ),
    ("u'' = u^3 - u, u → ±1 as x → ±∞", "u'' = u^3 - u, u(-inf) = -1, u(inf) = 1"),
]


@pytest.mark.parametrize(
    ("typed", "plain"),
    PASTES,
    ids=lambda text: " ".join(text.split())[:40],
)
def test_as_papers_have_it(typed, plain):
    problem = fc.Problem(typed)
    assert_same_problem(problem, fc.Problem(plain))
    assert problem.warnings == ()
    assert eval(repr(problem), {"Problem": fc.Problem}) == problem


def test_a_helper_definition_serves_every_field():
    constants, integrals = {"V(f)": "a (f^2 - 1)^2", "a": "1/4"}, {"energy": "f'^2/2 + V(f)"}
    problem = fc.Problem(
        "f'' = V'(f)", "f(0) = 0, f -> 1", constants=constants, integrals=integrals
    )
    assert_same_problem(problem, fc.Problem(KINK))
    assert problem.functional("V(f(1))") == problem.functional("(f(1)^2 - 1)^2/4")
    assert str(problem).endswith("f'^2/2 + a*(f^2 - 1)^2")


def test_a_helper_definition_keeps_its_requirements():
    (need,) = fc.Problem("g(u) = u/u, f'' = k f, f(0) = g(k)").model.left.requirements
    assert (need.kind, need.expr.data, need.is_folded) == ("nonzero", "k", True)


def test_what_was_an_equation_or_a_name_stays_one():
    assert fc.Problem("g'(x) = f(x), g(x) = f'(x), f(0) = 1").model.functions == ("g", "f")
    assert fc.Problem("f'' = (k_x + k) f, f(0) = 1", variable="x").model.symbols == ("k_x", "k")


@pytest.mark.parametrize(
    ("refused", "advice", "followed"),
    [
        ("f'' = V(x) f + x", "V(x) = x^2", "f'' = V(x) f + x, V(x) = x^2"),
        ("f'' = well(x) f", "well(x) = x^2", "f'' = well(x) f, well(x) = x^2"),
        ("f'' = 1½ f", "(1 + 1/2)", "f'' = (1 + 1/2) f"),
        ("f'' = (1 + 0,5) f", "0.5", "f'' = (1 + 0.5) f"),
        ("f'' = sin(0,5) f", "0.5", "f'' = sin(0.5) f"),
        (r"f'' = \log_3 f", "log(x)/log(b)", "f'' = log(f)/log(3)"),
        ("f'' = sin^-1(f)", "asin(x)", "f'' = asin(f)"),
        (r"f'' = \epsilon f + \varepsilon", "_2", r"f'' = \epsilon f + \varepsilon_2"),
        ("f'' = f % comment", "#", "f'' = f # comment"),
        (
            r"f'' = \begin{cases} 1 \end{cases}",
            "0 & x < 1",
            r"f'' = \begin{cases} 0 & x < 1 \\ 1 \end{cases}",
        ),
        ("f'' + ff' = 0", "f*f'", "f'' + f*f' = 0"),
        (r"f'' = \sin \pi x/L, L = 2", "sin(x/2)", r"f'' = \sin(\pi x/L), L = 2"),
        ("f'' = FresnelS(x)", "its own equation", "f'' = g, g'' = x g"),
        (
            r"\epsilon f'' = \varepsilon, \epsilon = 1, \varepsilon = 2",
            "an index",
            r"\epsilon f'' = \varepsilon_2, \epsilon = 1, \varepsilon_2 = 2",
        ),
        (
            r"f'' = f, f \underset{x \to 1}{a + b} 1",
            "place last",
            r"f'' = f, f \to 1 as x \to \infty",
        ),
        ("f'' = f, f/x -> k as x -> 0", "f ~ k r", "f'' = f, f ~ 1 + k x"),
        ("f'' = f, f'(0) = 0 f(1) = 2", "put a comma", "f'' = f, f'(0) = 0, f(1) = 2"),
        ("f'' = p(1), p(x) = If[x <= 1, 2, 4]", "two cases meet", "f'' = 2"),
        ("f'' = sech2(x) f", "sech(x)^2", "f'' = sech(x)^2 f"),
        ("f'' = log_3(f)", "log(x)/log(3)", "f'' = log(f)/log(3)"),
        ("f'' = UnitBox[x]", "step(1/2 - abs(x))", "f'' = step(1/2 - abs(x))"),
        ("f'' = 1/2m f', m = 2", "/(2*m) or", "f'' = 1/(2*m) f', m = 2"),
        (r"f'' = \frac{df^2}{dx}", "d(f^2)/dx", "f'' = d(f^2)/dx"),
        (r"f'' = \frac123", "put *", r"f'' = \frac12*3"),
        (r"f'' = \sin \omega \, x, \omega = 2", "brackets", r"f'' = \sin(\omega x), \omega = 2"),
        ("f^(4) = 1", "f^(4)(x)", "f^(4)(x) = 1"),
        ("f'' = ±f", "choose one", "f'' = -f"),
        ("f_t = f_xx", "leave out those in time", "0 = f_xx + f"),
        ("f'' = f, f(0) = f(inf)", "f(inf) = c, f(0) = c", "f'' = f, f(inf) = c, f(0) = c"),
        ("f'' = V', V(u, v) = u v", "diff(V, u)", "f'' = diff(V(f, x), f), V(u, v) = u v"),
        ("f'' = V(1), V = x^2", "with its argument", "f'' = V(1), V(x) = x^2"),
        ("f'' = V(f), V(u) := W(u), W(u) := V(u)", "by itself", "f'' = V(f), V(u) := u"),
    ],
)
def test_following_the_advice_works(refused, advice, followed):
    with pytest.raises(fc.InputError) as caught:
        fc.Problem(f"f(0) = 1, {refused}", variable="x")
    assert advice in str(caught.value)
    assert fc.Problem(f"f(0) = 1, {followed}", variable="x").warnings == ()


def test_an_error_carries_its_place():
    with pytest.raises(fc.ParseError) as caught:
        fc.Problem("f'' = f", ["f(0) = 1", "f(1) =\n  2 + * 3"])
    assert caught.value.place == ("condition 2", "f(1) =\n  2 + * 3", 13, 14, 2, 7)
    assert fc.InputError("no text").place is None
