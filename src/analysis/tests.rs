use super::transient::TimeLevel;
use crate::fem::Integrand;
use crate::physics::symbols::U;
use crate::problem::Document;
use crate::sparse::samples::noise;
use crate::sparse::{plus_scaled, relative_difference};

const LINE: &str = "x = { points = [1, 2], cells = 4, ratio = 1.2 }";
const PLANE: &str = "x = { points = [1, 2], cells = 3 }\ny = { points = [0, 1], cells = 2, ratio = 1.3 }";
const BOX: &str =
    "x = { points = [1, 2], cells = 2 }\ny = { points = [0, 1], cells = 2 }\nz = { points = [0, 1], cells = 1 }";
const POLAR: &str = "coordinates = 'polar'\nr = { points = [1, 2], cells = 2 }\nphi = { points = [0, 1], cells = 2 }";
const CYLINDER: &str =
    "coordinates = 'cylindrical'\nr = { points = [1, 2], cells = 2 }\nz = { points = [0, 1], cells = 2 }";

#[test]
fn the_jacobian_agrees_with_differences_for_every_kind_of_term() {
    for (mesh, rest) in [
        (LINE, "[equation]\nlambda = '1 + u^2 + u_x^2'"),
        (LINE, "[equation]\ngamma = 'sin(u) + u_x'\nf = 'exp(u)*u_x + t'"),
        (LINE, "[equation]\nsigma = '2 + u*u_x'\nchi = '1 + u^2'"),
        (LINE, "[equation]\nlambda = 'k(u)'\n[table.k]\npoints = [[-3, 1], [0, 2], [0.1, 2.2], [3, 9]]"),
        (LINE, "[equation]\nlambda = '1 + u^2'\nf = 'u_x^3'\n[discretization]\nbasis = 'hermite'"),
        (PLANE, "[equation]\nlambda = [['3 + u^2', 'sin(u_y)/9'], ['u/9', '3 + u_x^2']]\nvelocity = ['u', 'u_x*u_y']"),
        (
            PLANE,
            "[equation]\nlambda = '5 + u + u_y^2/99'\ngamma = 'u^2'\nf = 'u*u_x'\n[discretization]\ninterpolate = { lambda = 1, gamma = 2, f = 3 }",
        ),
        (
            PLANE,
            "[[boundary]]\nneumann = 'u^4*n_x + u_y'\n[[boundary]]\non = 'xmax'\nrobin = { beta = '1 + u^2', u = 'u_x + u' }",
        ),
        (PLANE, "[equation]\nlambda = '1 + u^2 + u_x^2'\nf = 'u*u_y'\n[discretization]\nmethod = 'fdm'"),
        (PLANE, "[[mesh.split]]\nx = [1, 1.4]\n[equation]\nlambda = '1 + sqrt(u_x^2 + u_y^2)'"),
        (
            BOX,
            "shape = 'prism'\n[equation]\nlambda = '1 + u_z^2'\n[discretization]\norder = 2\n[[boundary]]\non = 'zmin'\ndirichlet = 1",
        ),
        (
            PLANE,
            "[equation]\nlambda = '0.1 + u^2'\nsigma = 1\nvelocity = ['3 + u', 'x']\nf = 'u_y'\n[discretization]\norder = 2\nstabilization = 'supg'",
        ),
        (POLAR, "[equation]\nlambda = '1 + u_phi^2'\n[[boundary]]\nneumann = 'u^2*n_phi'"),
        (CYLINDER, "[equation]\noperator = 'curl-curl'\nsigma = 1\nlambda = '1 + (u_r + u/r)^2 + u_z^2'"),
    ] {
        let text = format!("[time]\npoints = [0, 1]\nsteps = 1\n[mesh]\n{mesh}\n{rest}");
        let prepared = Document::parse(&text, "test").unwrap().load().unwrap().job.prepare().unwrap();
        let equation = prepared.equation();
        let dofs = prepared.equation().space().len();
        let mut level = TimeLevel::at(equation, 0.5).unwrap();
        level.rate = 3.0;
        level.histories = [noise(dofs, 1), noise(dofs, 2)];
        let u = noise(dofs, 3);
        let direction = noise(equation.constraints().count(), 4);
        let assemble = |integrand: Integrand, step: f64| {
            let mut moved = u.clone();
            equation.constraints().add(&direction.iter().map(|part| step * part).collect::<Vec<_>>(), 1, &mut moved);
            equation.assembler.assemble(&[&integrand], &level.state().with(U, &moved), &[]).unwrap()
        };
        let exact =
            assemble(equation.jacobian(crate::physics::TermFilter::All), 0.0).matrix.unwrap().multiply(&direction);
        let change = plus_scaled(
            &assemble(equation.residual(), -1e-6).vectors,
            -1.0,
            &assemble(equation.residual(), 1e-6).vectors,
        );
        let difference = relative_difference(&change.iter().map(|change| change / 2e-6).collect::<Vec<_>>(), &exact);
        assert!(difference < 1e-7, "{rest}: {difference}");
    }
}

#[test]
fn rows_copied_along_a_grid_line_equal_those_assembled_cell_by_cell() {
    for shape in ["hex", "tet", "prism"] {
        // A coefficient that names a coordinate is not uniform, so nothing is reused for it.
        let [reused, plain] = ["2", "if(x < 9, 2, 3)"].map(|lambda| {
            let text = format!(
                "[mesh]\nshape = '{shape}'\nx = {{ points = [0, 1, 3], cells = 9 }}\ny = {{ points = [0, 1], cells = 6 }}\nz = {{ points = [0, 1], cells = 5 }}\n\
                 [[mesh.block]]\nname = 'a'\nx = [0.5, 2]\ny = [0, 0.5]\n[harmonic]\nomega = 3\n[equation]\nlambda = '{lambda}'\nf = 1\n[region.a]\nsigma = 4\n\
                 [[boundary]]\nrobin = {{ beta = 2, u = 1 }}\n[[boundary]]\non = ['xmin', 'zmax']\ndirichlet = {{ cos = 'x + y' }}"
            );
            Document::parse(&text, "test").unwrap().load().unwrap().job.prepare().unwrap().system().unwrap()
        });
        assert!(reused.matrix.repetitions().contains(&crate::sparse::Repetition::Repeated));
        assert!(relative_difference(&reused.matrix.values, &plain.matrix.values) < 1e-13, "{shape}");
        assert!(relative_difference(&reused.rhs, &plain.rhs) < 1e-13, "{shape}");
    }
}

#[test]
fn verification_tightens_the_reference_before_it_disagrees() {
    let options = crate::solver::SolverOptions::default();
    let ill_conditioned = |options: &crate::solver::SolverOptions| Ok(vec![1.0 + 1e7 * options.tolerance]);
    assert!(super::verify::verify(&[1.0], 1.0, 1e-8, &options, ill_conditioned).unwrap().difference <= 1e-4);
    assert!(super::verify::verify(&[2.0], 1.0, 1e-8, &options, ill_conditioned).is_err());
}

#[test]
fn two_equations_advance_together_while_one_uses_the_solution_of_the_other() {
    use super::equation_solver::EquationSolver;
    use super::transient::TimeIntegrator;
    use crate::physics::scalar::Material;
    use crate::physics::{GivenFunction, GivenValues, Physics};
    use std::sync::{Arc, Mutex};

    // The first is u = t. The second obeys v_t + u v = 1, on elements of another order.
    let text = format!("[mesh]\n{LINE}\n[equation]\nsigma = 1\nf = 1\n[time]\npoints = [0, 1]\nsteps = 4");
    let first = Document::parse(&text, "test").unwrap().load().unwrap().job.prepare().unwrap();
    let latest = Arc::new(Mutex::new(vec![0.0; first.dofs()]));
    let symbol = crate::formula::Symbol::function("the first field");
    let scheme = crate::physics::scalar::Scheme {
        elements: crate::physics::scalar::Elements::Lagrange(2),
        quadrature: None,
        interpolated: Default::default(),
        lumped: false,
        upwind: false,
    };
    let mut model =
        crate::physics::scalar::Model::new(1, first.equation().coordinates, first.equation().regime, scheme);
    let mut material = Material::default();
    material.sigma.expr = 1.0.into();
    material.source[0].expr = 1.0.into();
    material.gamma.expr = symbol.into();
    model.materials = vec![material; first.job.mesh.zone_regions.len()];
    let reader = latest.clone();
    let values = GivenValues::InTime(Arc::new(move |_| Ok(reader.lock().unwrap().clone())));
    model.given = vec![GivenFunction { symbol, space: first.equation().space().clone(), values }];
    let second = Arc::new(model).discretise(&first.job.mesh).unwrap();

    let settings = &first.job.settings;
    let time = settings.time.as_ref().unwrap();
    let mut solvers =
        [&*first.physics, &*second].map(|physics| EquationSolver::new(physics, &settings.solver).unwrap());
    let mut monitors = [Vec::new(), Vec::new()];
    let mut integrators: Vec<TimeIntegrator> = solvers
        .iter_mut()
        .zip(&mut monitors)
        .map(|(solver, monitors)| TimeIntegrator::new(solver, time, None, monitors, settings.solver.deadline))
        .collect();
    integrators.iter_mut().for_each(|integrator| integrator.start(None, false).unwrap());
    let mut expected = 0.0;
    while !integrators[0].is_finished() {
        integrators[0].step().unwrap();
        *latest.lock().unwrap() = integrators[0].state().unwrap().u;
        integrators[1].step().unwrap();
        expected = (expected + 0.25) / (1.0 + 0.25 * integrators[1].time());
        assert!(integrators[1].state().unwrap().u.iter().all(|value| (value - expected).abs() < 1e-7));
    }
    assert!(integrators[1].is_finished() && expected > 0.6);
}
