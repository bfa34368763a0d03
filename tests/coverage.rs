//! Error bars against the true errors of seeded problems with known answers, rough ones among them.

mod common;

use common::meshes::Random;
use common::{number, solve};
use std::f64::consts::PI;

/// A problem, and the exact values of some of its figures by their paths.
struct Known {
    text: String,
    figures: Vec<(&'static str, f64)>,
}

struct Choices(Random);

impl Choices {
    fn between(&mut self, low: f64, high: f64) -> f64 {
        low + (high - low) * self.0.below(10_000) as f64 / 10_000.0
    }

    fn count(&mut self, low: usize, high: usize) -> usize {
        low + self.0.below(high - low + 1)
    }

    fn one_of(&mut self, names: &[&'static str]) -> &'static str {
        names[self.0.below(names.len())]
    }

    /// A grid over these points of x and y, and an order.
    fn plane(&mut self, x: &str, y: &str, cells: [usize; 2]) -> String {
        let shape = self.one_of(&["quad", "triangle"]);
        let order = self.count(1, 3);
        let [across, up] = [(); 2].map(|()| self.count(cells[0], cells[1]));
        format!(
            "discretization.order = {order}\nmesh.shape = '{shape}'\nmesh.x = {{ points = [{x}], cells = {across} }}\n\
             mesh.y = {{ points = [{y}], cells = {up} }}\n"
        )
    }

    fn line(&mut self, axis: &str, points: &str, cells: [usize; 2]) -> String {
        let order = self.count(1, 2);
        format!(
            "discretization.order = {order}\nmesh.{axis} = {{ points = [{points}], cells = {} }}\n",
            self.count(cells[0], cells[1])
        )
    }
}

fn smooth(choices: &mut Choices) -> Known {
    let [a, b] = [choices.between(1.0, 5.0), choices.between(0.5, 2.0)];
    let [x, y] = [choices.between(0.1, 0.9), choices.between(0.1, 0.9)];
    let text = choices.plane("0, 1", "0, 1", [3, 9])
        + &format!(
            "equation = {{ exact = 'sin({a}*x)*exp({b}*y)', manufactured = true }}\noutput.probes = [[{x}, {y}]]"
        );
    let figures = vec![
        ("probes.0.u", (a * x).sin() * (b * y).exp()),
        ("probes.0.grad.0", a * (a * x).cos() * (b * y).exp()),
        ("integral", (1.0 - a.cos()) / a * b.exp_m1() / b),
    ];
    Known { text, figures }
}

fn solid(choices: &mut Choices) -> Known {
    let a = choices.between(1.0, 3.0);
    let shape = choices.one_of(&["hex", "tet", "prism"]);
    let axes: String = ["x", "y", "z"]
        .map(|axis| format!("{axis} = {{ points = [0, 1], cells = {} }}\n", choices.count(3, 4)))
        .concat();
    let text = format!(
        "equation = {{ exact = 'exp({a}*x)*cos(y)*cos(z)', manufactured = true }}\nresult.square.integral = 'u^2'\n\
         [mesh]\nshape = '{shape}'\n{axes}"
    );
    Known { text, figures: vec![("results.square", (2.0 * a).exp_m1() / (2.0 * a) * (0.5 + 2f64.sin() / 4.0).powi(2))] }
}

/// The singular function of an L's inner corner.
fn corner(choices: &mut Choices) -> Known {
    let [x, y] = [choices.between(-0.9, -0.2), choices.between(-0.9, 0.9)];
    let text = choices.plane("-1, 0, 1", "-1, 0, 1", [2, 6])
        + "mesh.hole = [{ x = [0, 1], y = [-1, 0] }]\n"
        + &format!("output.probes = [[{x}, {y}]]\n")
        + "boundary = [{ dirichlet = '(x^2 + y^2)^(1/3) * sin(2/3 * if(y < 0, atan2(y, x) + 2*pi, abs(atan2(y, x))))' }]";
    let angle = y.atan2(x).rem_euclid(2.0 * PI);
    Known { text, figures: vec![("probes.0.u", x.hypot(y).powf(2.0 / 3.0) * (2.0 * angle / 3.0).sin())] }
}

/// A fixed value meets an insulated side on a straight line, as at the tip of a crack.
fn crack(choices: &mut Choices) -> Known {
    let [x, y] = [choices.between(-0.8, 0.8), choices.between(0.2, 0.8)];
    let text = choices.plane("-1, 0, 1", "0, 1", [2, 7])
        + "boundary = [{ dirichlet = 'sqrt(abs(sqrt(x^2 + y^2) - x) / 2)' }, { on = 'ymin', where = 'x < 0', neumann = 0 }]\n"
        + &format!("output.probes = [[{x}, {y}]]");
    Known { text, figures: vec![("probes.0.u", ((x.hypot(y) - x) / 2.0).sqrt())] }
}

/// By Keller's duality, a checkerboard conducts as the geometric mean of its materials.
fn checkerboard(choices: &mut Choices) -> Known {
    let contrast = choices.between(0.3, 2.0);
    let text = choices.plane("0, 1, 2", "0, 1, 2", [2, 6])
        + "mesh.block = [{ name = 'good', x = [0, 1], y = [0, 1] }, { name = 'good', x = [1, 2], y = [1, 2] }]\n"
        + &format!("region.good.lambda = '10^{contrast}'\n")
        + "boundary = [{ on = 'xmin', dirichlet = 0 }, { on = 'xmax', dirichlet = 1 }]";
    Known { text, figures: vec![("fluxes.xmax", 10f64.powf(contrast / 2.0))] }
}

fn layer(choices: &mut Choices) -> Known {
    let depth = 10f64.powf(choices.between(-2.0, -0.7));
    let text = choices.plane("0, 1", "0, 1", [4, 12])
        + &format!("equation.gamma = '1/{depth}^2'\nboundary = [{{ on = 'xmin', dirichlet = 1 }}]");
    Known { text, figures: vec![("fluxes.xmin", (1.0 / depth).tanh() / depth)] }
}

fn outflow(choices: &mut Choices) -> Known {
    let speed = choices.between(5.0, 80.0);
    let stabilization = choices.one_of(&["none", "supg"]);
    let text = choices.line("x", "0, 1", [10, 40])
        + &format!(
            "discretization.stabilization = '{stabilization}'\nequation.velocity = [{speed}]\nresult.square.integral = 'u^2'\n"
        )
        + "boundary = [{ on = 'xmin', dirichlet = 0 }, { on = 'xmax', dirichlet = 1 }]";
    let square = ((2.0 * speed).exp_m1() / (2.0 * speed) - 2.0 * speed.exp_m1() / speed + 1.0) / speed.exp_m1().powi(2);
    Known { text, figures: vec![("results.square", square)] }
}

/// A wave runs down a tube and leaves it without reflection.
fn wave(choices: &mut Choices) -> Known {
    let omega = choices.between(10.0, 60.0);
    let text = choices.line("x", "0, 1", [40, 120])
        + &format!("equation.chi = 1\nharmonic.omega = {omega}\noutput.probes = [[1]]\n")
        + "boundary = [{ on = 'xmin', dirichlet = 1 }, { on = 'xmax', robin = { rate = 1 } }]";
    Known { text, figures: vec![("probes.0.u.sin", omega.cos()), ("probes.0.u.cos", -omega.sin())] }
}

fn point_source(choices: &mut Choices) -> Known {
    let [x, y] = [choices.between(0.2, 0.4), choices.between(0.2, 0.8)];
    let text = choices.plane("0, 1", "0, 1", [5, 10])
        + &format!(
            "point_source = [{{ at = [{x}, {y}], value = 1 }}]\nboundary = [{{ dirichlet = 0 }}]\noutput.probes = [[0.77, 0.43]]"
        );
    let term = |k: f64| 2.0 * (k * y).sin() * (k * 0.43).sin() * (k * x).sinh() * (k * 0.23).sinh() / (k * k.sinh());
    Known { text, figures: vec![("probes.0.u", (1..60).map(|n| term(f64::from(n) * PI)).sum())] }
}

/// Both ends of a rod jump to 1 during the run.
fn jump_in_time(choices: &mut Choices) -> Known {
    let lapse = choices.between(0.02, 0.2);
    let steps = choices.count(4, 30);
    let scheme = choices.one_of(&["backward-euler", "bdf2", "crank-nicolson"]);
    let tolerance = choices.one_of(&["", "", ", tolerance = 1e-3"]);
    let text = choices.line("x", "0, 1", [6, 30])
        + "equation.sigma = 1\nboundary = [{ dirichlet = 'if(t > 0.1, 1, 0)' }]\n"
        + &format!("time = {{ points = [0, 0.1, '0.1 + {lapse}'], steps = {steps}, scheme = '{scheme}'{tolerance} }}");
    let term = |k: f64| 8.0 / (k * k) * (-k * k * lapse).exp();
    Known { text, figures: vec![("integral", 1.0 - (0..40).map(|n| term(f64::from(2 * n + 1) * PI)).sum::<f64>())] }
}

fn string(choices: &mut Choices) -> Known {
    let end = choices.between(1.0, 4.0);
    let steps = choices.count(30, 120);
    let text = choices.line("x", "0, 1", [8, 30])
        + "equation.chi = 1\nboundary = [{ dirichlet = 0 }]\n"
        + &format!("time = {{ points = [0, {end}], steps = {steps}, initial = 'sin(pi*x)' }}");
    Known { text, figures: vec![("integral", 2.0 / PI * (PI * end).cos())] }
}

fn drum(choices: &mut Choices) -> Known {
    let length = choices.between(1.1, 1.6);
    let text =
        choices.plane(&format!("0, {length}"), "0, 1", [3, 7]) + "modes.count = 3\nboundary = [{ dirichlet = 0 }]";
    let eigenvalue = |along: f64, across: f64| PI * PI * ((along / length).powi(2) + across * across);
    Known {
        text,
        figures: vec![("modes.0.eigenvalue", eigenvalue(1.0, 1.0)), ("modes.2.eigenvalue", eigenvalue(1.0, 2.0))],
    }
}

/// Kirchhoff's transform makes it linear.
fn nonlinear_shell(choices: &mut Choices) -> Known {
    let inner = choices.between(0.02, 0.3);
    let slope = choices.between(0.5, 8.0);
    let coordinates = choices.one_of(&["cylindrical", "spherical"]);
    let text = choices.line("r", &format!("{inner}, 1"), [5, 20])
        + &format!("mesh.coordinates = '{coordinates}'\nequation.lambda = '1 + {slope}*u'\n")
        + "boundary = [{ on = 'rmin', dirichlet = 1 }, { on = 'rmax', dirichlet = 0 }]";
    let shape_factor =
        if coordinates == "spherical" { 4.0 * PI * inner / (1.0 - inner) } else { -2.0 * PI / inner.ln() };
    Known { text, figures: vec![("fluxes.rmin", shape_factor * (1.0 + slope / 2.0))] }
}

/// A slab of unit section carries a current, with a plane of symmetry on one side.
fn skin(choices: &mut Choices) -> Known {
    let ratio = choices.between(2.0, 15.0);
    let text = choices.plane("0, 1", "0, 1", [4, 12])
        + "mesh.block = [{ name = 'slab' }]\nmagnetics = {}\nharmonic.omega = 1\n"
        + &format!("region.slab = {{ current = 1, conductivity = '2*{ratio}^2/mu0' }}\n")
        + "boundary = [{ on = ['xmin', 'ymin', 'ymax'], flux = 'normal' }]";
    let conductivity = 2.0 * ratio * ratio / (4e-7 * PI);
    let factor = ratio * ((2.0 * ratio).sinh() + (2.0 * ratio).sin()) / ((2.0 * ratio).cosh() - (2.0 * ratio).cos());
    Known { text, figures: vec![("magnetics.regions.slab.loss", 0.5 * factor / conductivity)] }
}

const FAMILIES: [fn(&mut Choices) -> Known; 14] = [
    smooth,
    solid,
    corner,
    crack,
    checkerboard,
    layer,
    outflow,
    wave,
    point_source,
    jump_in_time,
    string,
    drum,
    nonlinear_shell,
    skin,
];
const SEEDS: usize = 10;

#[test]
fn error_bars_cover_the_true_errors_and_are_within_ten_times_them() {
    let mut choices = Choices(Random(2026));
    let mut ratios = Vec::new();
    for family in FAMILIES.iter().flat_map(|family| [family; SEEDS]) {
        let Known { text, figures } = family(&mut choices);
        let report = solve(&text, &[("accuracy.check", "true")]);
        let json = serde_json::json!(report);
        for (path, exact) in figures {
            let error = (number(&json, &format!("/{}", path.replace('.', "/"))) - exact).abs();
            let bar = report.accuracy.as_ref().and_then(|accuracy| accuracy.error_bar(path));
            let ratio = bar.unwrap_or_else(|| panic!("{:?}\n{text}", report.notes)) / error;
            if !(1.0..=10.0).contains(&ratio) {
                println!("{path} is off by {error:.1e}, and its bar is {ratio:.2} times that:\n{text}\n");
            }
            ratios.push(ratio);
        }
    }
    ratios.sort_by(f64::total_cmp);
    let covered = ratios.iter().filter(|&&ratio| ratio >= 1.0).count();
    let tight = ratios.iter().filter(|&&ratio| ratio <= 10.0).count();
    let row = format!(
        "| {} | {} | {covered} | {tight} | {:.1} |",
        FAMILIES.len() * SEEDS,
        ratios.len(),
        ratios[ratios.len() / 2]
    );
    assert!(covered * 100 >= 95 * ratios.len() && tight * 100 >= 90 * ratios.len(), "{row}");
    assert!(include_str!("../docs/validation.md").contains(&row), "the validation page should say {row}");
}
