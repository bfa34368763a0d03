//! No answer depends on the zero of u, on the units, on where the body lies, or on how its mesh was drawn.

mod common;

use common::meshes::{Mesh, QUADS, Random, TRIANGLES};
use common::{Folder, flux, result, solve};
use wgfem::Report;

/// A change of variables: `u` becomes `zero + degree * u`, and `x` becomes `origin + metre * x`.
#[derive(Clone, Copy, Debug)]
struct Frame {
    zero: f64,
    degree: f64,
    origin: f64,
    metre: f64,
}

const PLAIN: Frame = Frame { zero: 0.0, degree: 1.0, origin: 0.0, metre: 1.0 };

impl Frame {
    fn random(random: &mut Random) -> Self {
        let mut power = |low: i32, high: i32| 10f64.powi(low + random.below((high - low + 1) as usize) as i32);
        let degree = 1.7 * power(-4, 3);
        let metre = 0.3 * power(-5, 3);
        Self { zero: 2.7315 * degree * power(2, 6), degree, origin: -3.0 * metre * power(0, 3), metre }
    }

    /// In the problem's formulas, `U`, `X` and `Y` stand for the plain variables.
    fn solve(self, problem: &str) -> Report {
        let Self { zero, degree, origin, metre } = self;
        let text = format!(
            "[parameters]\nzero = {zero:e}\ndegree = {degree:e}\norigin = {origin:e}\nmetre = {metre:e}\n\
             [mesh]\nshape = 'triangle'\nx = {{ points = ['origin', 'origin + metre'], cells = 8 }}\n\
             y = {{ points = ['origin', 'origin + metre'], cells = 8 }}\n\
             [result.mean]\nmean = 'U'\n[result.top]\nmax = 'U'\n{problem}"
        );
        let text = text.replace('U', "((u - zero)/degree)").replace('X', "((x - origin)/metre)");
        solve(&text.replace('Y', "((y - origin)/metre)"), &[])
    }
}

const COLD_WALL: &str = "[[boundary]]\non = 'xmin'\ndirichlet = 'zero'\n";

#[test]
fn shifting_the_zero_scaling_the_units_and_moving_the_body_change_no_answer() {
    let problems = [
        (
            "linear",
            1e-6,
            "[equation]\nlambda = 'metre^2'\nf = 'degree*exp(X*Y)'\n[solver]\nmethod = 'cg'\npreconditioner = 'jacobi'",
        ),
        ("newton", 1e-6, "[equation]\nlambda = 'metre^2*(1 + 3*U^2)'\nf = 'degree*(2 + Y)'"),
        (
            "picard",
            1e-5,
            "[equation]\nlambda = 'metre^2*(1 + U)'\nf = 'degree*(2 + Y)'\n[nonlinear]\nmethod = 'picard'",
        ),
        (
            "adaptive mesh",
            2e-3,
            "[equation]\nlambda = 'metre^2'\ngamma = 200\nf = '200*zero + 300*degree*exp(-30*((X - 0.6)^2 + Y^2))'\n[adapt]\ntolerance = 0.05",
        ),
        (
            "adaptive steps",
            1e-3,
            "[equation]\nlambda = 'metre^2'\nsigma = 1\n[time]\npoints = [0, 0.3]\nscheme = 'bdf2'\ntolerance = 1e-4\n\
             initial = 'zero + degree*sin(pi*X/2)'",
        ),
        (
            "a pulse on a wall",
            2e-2,
            "[[boundary]]\non = 'xmax'\ndirichlet = 'zero + degree*exp(-((t - 0.23)/0.004)^2)'\n[equation]\nlambda = 'metre^2'\n\
             sigma = 1\n[time]\npoints = [0, 0.3]\nscheme = 'bdf2'\ntolerance = 1e-4\ninitial = 'zero'",
        ),
    ];
    let mut random = Random(21);
    for (name, tolerance, problem) in problems {
        let problem = format!("{COLD_WALL}{problem}");
        let plain = PLAIN.solve(&problem);
        for _ in 0..3 {
            let frame = Frame::random(&mut random);
            let report = frame.solve(&problem);
            let inflow = flux(&report, "xmin") / (frame.degree * frame.metre.powi(2));
            let pairs = ["mean", "top"].map(|figure| (result(&report, figure), result(&plain, figure)));
            for (found, expected) in pairs.into_iter().chain([(inflow, flux(&plain, "xmin"))]) {
                let scale = expected.abs().max(result(&plain, "top"));
                assert!((found - expected).abs() < tolerance * scale, "{name}, {frame:?}: {found} for {expected}");
            }
            assert_eq!(report.notes.len(), plain.notes.len(), "{name}, {frame:?}: {:?}", report.notes);
        }
    }
}

/// Two slabs that meet at x = 0.5, with nodes, cells and the line between them in a random order and direction.
fn redrawn_joint(random: &mut Random) -> Mesh {
    let mut mesh = Mesh::slabs(&[TRIANGLES, QUADS]);
    for (group, x) in [(11, 0.0), (12, 0.5), (13, 1.0)] {
        for y in [0.0, 0.5] {
            mesh.add(1, group, &[[x, y, 0.0], [x, y + 0.5, 0.0]]);
        }
    }
    mesh.names = vec![(2, 1, "copper"), (2, 2, "steel"), (1, 11, "hot"), (1, 12, "joint"), (1, 13, "cold")];
    let mut numbers: Vec<usize> = (0..mesh.points.len()).collect();
    for last in (1..numbers.len()).rev() {
        numbers.swap(last, random.below(last + 1));
    }
    let points = mesh.points.clone();
    numbers.iter().zip(points).for_each(|(&number, point)| mesh.points[number] = point);
    for (_, _, nodes) in &mut mesh.elements {
        nodes.iter_mut().for_each(|node| *node = numbers[*node]);
        let turn = random.below(nodes.len());
        nodes.rotate_left(turn);
        if random.below(2) == 1 {
            nodes.reverse();
        }
    }
    for last in (1..mesh.elements.len()).rev() {
        mesh.elements.swap(last, random.below(last + 1));
    }
    mesh
}

fn on_redrawn_joints(rest: &str, check: impl Fn(&Report)) {
    let folder = Folder::new();
    let mut random = Random(5);
    for _ in 0..6 {
        let file = folder.write("joint.msh", redrawn_joint(&mut random).to_msh("2.2", false));
        let text = format!(
            "[mesh]\nfile = {file}\n[[boundary]]\non = 'hot'\ndirichlet = 10\n[[boundary]]\non = 'cold'\ndirichlet = 0\n\
             [result.mean]\nmean = 'u'\nover = 'joint'\n[result.top]\nmax = 'u'\nover = 'joint'\n\
             [result.slope]\nmean = 'u_x'\nover = 'joint'\n{rest}"
        );
        check(&solve(&text, &[("solver.method", "direct")]));
    }
}

fn assert_close(found: f64, expected: f64) {
    assert!((found - expected).abs() < 1e-9, "{found} for {expected}");
}

/// Each slab, and the contact, has a conductance of 2.
const CONTACT: &str = "[[contact]]\nbetween = ['copper', 'steel']\nconductance = 2\n";

#[test]
fn a_source_on_a_contact_goes_half_to_each_side_and_a_result_takes_their_mean() {
    // A source of 12 raises both sides by 3, from 20/3 and 10/3.
    on_redrawn_joints(&format!("{CONTACT}[[boundary]]\non = 'joint'\nneumann = 12"), |report| {
        assert_close(flux(report, "hot"), 2.0 * (10.0 - 29.0 / 3.0));
        assert_close(flux(report, "joint"), 12.0);
        assert_close(result(report, "mean"), 8.0);
        assert_close(result(report, "top"), 8.0);
    });
    on_redrawn_joints(&format!("{CONTACT}[[point_source]]\nat = [0.5, 0.3]\nvalue = 12"), |report| {
        assert_close(flux(report, "hot"), 2.0 * (10.0 - 29.0 / 3.0));
    });
}

#[test]
fn a_value_on_a_contact_holds_on_both_sides() {
    on_redrawn_joints(&format!("{CONTACT}[[boundary]]\non = 'joint'\ndirichlet = 7"), |report| {
        assert_close(flux(report, "hot"), 6.0);
        assert_close(flux(report, "cold"), -14.0);
        assert_close(flux(report, "joint"), 8.0);
    });
}

#[test]
fn a_probe_on_a_border_takes_the_side_whose_section_comes_last() {
    let probes = "[output]\nprobes = [[0.5, 0], [0.5, 0.2], [0.5, 0.5], [0.5, 0.9]]\n";
    // The slope is -4 in the copper and -16 in the steel.
    for (sections, slope) in [
        ("[region.copper]\nlambda = 4\n[region.steel]\nlambda = 1", -16.0),
        ("[region.steel]\nlambda = 1\n[region.copper]\nlambda = 4", -4.0),
        ("[region.copper]\nlambda = 4", -4.0),
    ] {
        on_redrawn_joints(&format!("{probes}{sections}"), |report| {
            report.probes.iter().for_each(|probe| assert_close(probe.grad[0].value(), slope));
            assert_close(result(report, "slope"), -10.0);
        });
    }
}
