//! What a program that embeds wgfem relies on: meshes from arrays, kept solvers, callbacks, stops and parts.

use std::ops::ControlFlow;
use std::sync::{Arc, Barrier, mpsc};
use std::time::Duration;
use wgfem::{CellShape, ErrorKind, Mesh, Method, Multigrid, Problem, Solver, SolverOptions, SparseMatrix, Stop};

const COOLING: &str = "mesh.x = { points = [0, 1], cells = 4 }\nequation = { sigma = 1, f = 2 }\n\
                       time = { points = [0, 1], steps = 5, initial = 0 }";

fn chain(size: usize) -> SparseMatrix {
    let row = |row: usize| [(row, row, 2.0), (row, row.wrapping_sub(1), -1.0), (row, row + 1, -1.0)];
    SparseMatrix::from_triplets(size, (0..size).flat_map(row).filter(|entry| entry.1 < size)).unwrap()
}

#[test]
fn a_mesh_from_arrays_has_mixed_cells_and_overlapping_groups() {
    let mut mesh = Mesh::new(2, &[2.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 1.0, 1.0, 1.0, 2.0, 1.0]).unwrap();
    mesh.add_cells(CellShape::Quadrilateral, 4, &[2, 1, 4, 3]).unwrap();
    mesh.add_cells(CellShape::Triangle, 3, &[1, 0, 5, 1, 5, 4]).unwrap();
    mesh.add_cells(CellShape::Line, 2, &[2, 3, 0, 5]).unwrap();
    for (name, number, cells) in
        [("whole", None, &[0, 1, 2][..]), ("right", None, &[2, 1, 1]), ("cold", None, &[3]), ("hot", Some(7), &[4])]
    {
        mesh.add_group(name, number, cells).unwrap();
    }
    let text = "region.right.lambda = 3\nboundary = [{ on = 'cold', dirichlet = 0 }, { on = 7, dirichlet = 4 }]\n\
                result.area = { integral = 1, over = 'whole' }";
    let solution = Problem::parse(text).unwrap().set_mesh(&mesh).solve().unwrap();
    for ((_, u), expected) in solution.nodes().zip([4.0, 3.0, 0.0, 0.0, 3.0, 4.0]) {
        assert!((u.value() - expected).abs() < 1e-12);
    }
    assert!((solution.report().results[0].1.value() - 2.0).abs() < 1e-12);
    assert!(mesh.add_cells(CellShape::Line, 2, &[0, 6]).unwrap_err().to_string().contains("has the node 6"));
}

#[test]
fn a_callback_sees_every_step_and_can_end_the_run() {
    let problem = Problem::parse(COOLING).unwrap();
    let mut seen = Vec::new();
    let outcome = problem.solve_with(|step| {
        assert!((step.state.probe(&[0.3]).unwrap().u.value() - 2.0 * step.state.time()).abs() < 1e-9);
        seen.push(step.number);
        if step.number < 3 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    });
    assert_eq!((outcome.unwrap_err().kind(), seen), (ErrorKind::Stopped, vec![0, 1, 2, 3]));
}

#[test]
fn callbacks_of_more_solves_than_workers_can_wait_for_one_another() {
    let solves = std::thread::available_parallelism().unwrap().get() + 1;
    let barrier = Arc::new(Barrier::new(solves));
    let (sender, finished) = mpsc::channel();
    for _ in 0..solves {
        let barrier = barrier.clone();
        let sender = sender.clone();
        std::thread::spawn(move || {
            let solution = Problem::parse(COOLING).unwrap().solve_with(|step| {
                barrier.wait();
                step.state.probe(&[0.5]).unwrap();
                ControlFlow::Continue(())
            });
            sender.send(solution.unwrap().probe(&[0.5]).unwrap().u.value()).unwrap();
        });
    }
    for _ in 0..solves {
        let u = finished.recv_timeout(Duration::from_secs(300)).expect("the solves are deadlocked");
        assert!((u - 2.0).abs() < 1e-9);
    }
}

#[test]
fn a_stop_ends_only_its_own_solve() {
    let stop = Stop::default();
    let mut steps = 0;
    let outcome = Problem::parse(COOLING).unwrap().set_stop(&stop).solve_with(|_| {
        stop.request();
        steps += 1;
        ControlFlow::Continue(())
    });
    assert_eq!((outcome.unwrap_err().kind(), steps), (ErrorKind::Stopped, 1));
    assert!(Problem::parse(COOLING).unwrap().solve().is_ok());

    for method in [Method::Cg, Method::Direct] {
        let mut options = SolverOptions::default();
        options.method = method;
        let mut solver = Solver::new(&chain(999), &options).unwrap();
        assert_eq!(solver.set_stop(&stop).solve(&[2.0; 999]).unwrap_err().kind(), ErrorKind::Stopped);
        let x = solver.set_stop(&Stop::default()).solve(&[2.0; 999]).unwrap();
        assert!((x[499] / 250_000.0 - 1.0).abs() < 1e-6);
    }
}

#[test]
fn compressed_rows_are_sorted_summed_and_checked() {
    let matrix = SparseMatrix::from_rows(vec![0, 3, 4], vec![1, 0, 1, 1], vec![1.0, 5.0, 2.0, 4.0]).unwrap();
    assert_eq!(matrix.multiply(&[1.0, 10.0]).unwrap(), [35.0, 40.0]);
    for (starts, column, value) in
        [(vec![0, 2], 0, 1.0), (vec![], 0, 1.0), (vec![0, 1], 1, 1.0), (vec![0, 1], 0, f64::NAN)]
    {
        assert_eq!(SparseMatrix::from_rows(starts, vec![column], vec![value]).unwrap_err().kind(), ErrorKind::Input);
    }
}

#[test]
fn multigrid_alone_is_symmetric() {
    let mut multigrid = Multigrid::new(&chain(3000)).unwrap();
    let [a, b] = [0.01, 0.7].map(|rate: f64| (0..3000).map(|row| (rate * f64::from(row)).sin()).collect::<Vec<f64>>());
    let mut form = |a: &[f64], b: &[f64]| multigrid.apply(a).unwrap().iter().zip(b).map(|(x, y)| x * y).sum::<f64>();
    assert!((form(&a, &b) - form(&b, &a)).abs() < 1e-12 * form(&a, &a));
}

#[test]
fn the_parts_together_are_the_whole_system() {
    let text = "mesh = { x = { points = [0, 1], cells = 40 }, y = { points = [0, 1], cells = 50 } }\n\
                equation = { f = 'x', velocity = [1, 2] }\nboundary = [{ on = 'xmin', dirichlet = 'y' }]";
    let problem = Problem::parse(text).unwrap();
    let whole = problem.assemble().unwrap();
    let x: Vec<f64> = (0..whole.rhs.len()).map(|row| (row as f64).sin()).collect();
    let mut product = Vec::new();
    let mut rhs = Vec::<f64>::new();
    for index in 0..3 {
        let (_, rows) = problem.assemble_part(index, 3).unwrap();
        assert!(rows.range.start == rhs.len() && 5 * rows.values.len() < 2 * whole.matrix.entries());
        let term = |entry: usize| rows.values[entry] * x[rows.columns[entry] as usize];
        product.extend(rows.starts.windows(2).map(|ends| (ends[0]..ends[1]).map(term).sum::<f64>()));
        rhs.extend(&rows.right_sides[0]);
    }
    assert_eq!(rhs, whole.rhs);
    assert!(product.iter().zip(whole.matrix.multiply(&x).unwrap()).all(|(a, b)| (a - b).abs() < 1e-12));
}

#[test]
fn messages_name_no_flag() {
    let faults = [("equation.lamda", "1"), ("parameters.unused", "1"), ("output.times", "[1]"), ("a..b", "1")];
    for (key, value) in faults {
        let mut problem = Problem::parse(COOLING).unwrap();
        let message = problem.set(key, value).and_then(|problem| problem.solve()).unwrap_err().to_string();
        assert!(message.starts_with("set: ") && !message.contains(" -"), "{message}");
    }
}
