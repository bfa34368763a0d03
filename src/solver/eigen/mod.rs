//! A few eigenvalues of `K x = lambda M x`, for symmetric matrices and a positive semidefinite `M`.
//!
//! The lowest are the largest of `M x = mu (K + s M) x`, for which multigrid on any back end is inverse enough. Those near
//! a value are the largest of `(K - near M)^-1 M`, which needs true solves.

mod block;
mod lobpcg;
mod shift;

use super::options::{Device, Method, Preconditioner, SolverOptions};
use super::policy::Solver;
use super::refinement::accuracy;
use super::report::SolverReport;
use super::structure::Structure;
use crate::error::{Cause, Error, ErrorKind, Result};
use crate::progress::{self, Level};
use crate::sparse::{Matrix, norm, plus_scaled};
use lobpcg::{Inverse, Lobpcg, Pencil};
use shift::ShiftedInverse;
use std::time::Instant;

/// These are shares of the guess at the lowest eigenvalue. The first is the shift that makes `K` definite, and below the
/// second an eigenvalue is zero.
const SHIFT: f64 = 0.01;
const ZERO: f64 = 1e-12;
/// The inverse is taken this share away from `near`, which may be an eigenvalue itself.
const OFFSET: f64 = 1e-4;
/// For that, `near` counts as at least this share of the guess at the lowest eigenvalue.
const LEAST_NEAR: f64 = 1e-3;
/// After this many iterations without gain, the true residuals are looked at. From the second time on, the basis is made anew.
const IDLE_CHECK: usize = 10;
/// A goal that was met while the true residual was not is multiplied by this. No goal is below this share of its floor.
const TIGHTENING: f64 = 0.3;
/// An iteration that is not done after this many steps lets its preconditioner adapt, and again at this interval.
const SLOW_ITERATIONS: usize = 20;
const FOCUS_INTERVAL: usize = 5;
/// Solves with the shifted matrix aim at this share of the tolerance.
const INNER_SHARE: f64 = 1e-3;
/// The iterations that are guessed at, to choose between factors and multigrid.
const USUAL_ITERATIONS: usize = 25;
/// Iterations in which the worst residual does not halve, before the iteration has stalled.
const PATIENCE: usize = 150;
/// The largest residual that is accepted where rounding is its floor. The eigenvalue's error is about its square.
const ROUGHEST_FLOOR: f64 = 1e-3;

#[derive(Clone, Copy, Debug)]
pub struct Wanted {
    pub count: usize,
    /// `None` for the lowest.
    pub near: Option<f64>,
}

pub struct Eigenpair {
    pub value: f64,
    pub vector: Vec<f64>,
    /// `|K x - lambda M x| / |lambda M x|`, recomputed. For an eigenvalue of zero, the denominator has a guess at the next one.
    pub residual: f64,
    /// What rounding alone may leave of it.
    floor: f64,
}

struct Problem<'a> {
    stiffness: &'a Matrix,
    mass: &'a Matrix,
    structure: &'a Structure,
    count: usize,
    /// The block's width: more than `count`, since the gap beyond the block sets the rate.
    width: usize,
    /// A guess at the lowest eigenvalue that is not zero.
    scale: f64,
    options: &'a SolverOptions,
}

#[derive(Default)]
struct Unconverged {
    indices: Vec<usize>,
    residuals: Vec<Vec<f64>>,
    /// The largest residual of a wanted vector, over its goal.
    worst: f64,
}

/// Solves with a shifted matrix, to a tolerance or to the floor that rounding sets.
struct ExactInverse(Solver);

impl Inverse for ExactInverse {
    fn apply(&mut self, b: &[f64]) -> Result<Vec<f64>> {
        let tolerance = self.0.options().tolerance;
        match self.0.solve_roughly(b, tolerance) {
            (_, Err(error)) if error.kind() != ErrorKind::NoSolution || self.0.residual() > ROUGHEST_FLOOR => {
                Err(error)
            }
            (x, _) => Ok(x),
        }
    }
}

/// The eigenvalue of a typical row, brought down by the number of rows across the mesh.
fn guess_scale(stiffness: &Matrix, mass: &Matrix, dimension: usize) -> f64 {
    let ratios = stiffness.diagonal().iter().zip(mass.diagonal()).map(|(k, m)| (k.re / m.re).abs());
    let mut ratios: Vec<f64> = ratios.filter(|ratio| ratio.is_normal()).collect();
    let middle = ratios.len() / 2;
    if ratios.is_empty() {
        1.0
    } else {
        *ratios.select_nth_unstable_by(middle, f64::total_cmp).1 / (mass.rows() as f64).powf(2.0 / dimension as f64)
    }
}

/// The least Rayleigh quotient of a coordinate, which in a thin body is far nearer to the lowest eigenvalue than any row's.
fn least_quotient(stiffness: &Matrix, mass: &Matrix, positions: &[[f32; 3]]) -> f64 {
    let quotient = |axis: usize| {
        let mean = positions.iter().map(|point| f64::from(point[axis])).sum::<f64>() / positions.len() as f64;
        let trial: Vec<f64> = positions.iter().map(|point| f64::from(point[axis]) - mean).collect();
        let energy = |matrix: &Matrix| matrix.multiply(&trial).iter().zip(&trial).map(|(a, b)| a * b).sum::<f64>();
        (energy(stiffness) / energy(mass)).abs()
    };
    (0..3).map(quotient).filter(|quotient| quotient.is_normal()).fold(f64::MAX, f64::min)
}

/// Numbers with no pattern, the same in every run.
fn noise(length: usize, seed: usize) -> Vec<f64> {
    let mixed = |index: usize| {
        [31, 29, 32].iter().fold((seed * length + index) as u64 + 1, |bits, shift| {
            let product = bits.wrapping_mul(0x9e37_79b9_7f4a_7c15);
            product ^ product >> shift
        })
    };
    (0..length).map(|index| mixed(index) as f64 / u64::MAX as f64 - 0.5).collect()
}

impl Problem<'_> {
    /// What a residual is relative to.
    fn size_of(&self, value: f64) -> f64 {
        if value.abs() > ZERO * self.scale { value.abs() } else { self.scale }
    }

    fn judge(&self, vector: &[f64]) -> Eigenpair {
        let [stiff, heavy] = [self.stiffness, self.mass].map(|matrix| matrix.multiply(vector));
        let dot = |other: &[f64]| vector.iter().zip(other).map(|(a, b)| a * b).sum::<f64>();
        let quotient = dot(&stiff) / dot(&heavy);
        let terms = self.stiffness.term_size(vector);
        let is_zero = quotient.abs() * norm(&heavy) <= accuracy::noise(terms);
        let (value, size) =
            if is_zero { (0.0, self.scale * norm(&heavy)) } else { (quotient, quotient.abs() * norm(&heavy)) };
        let residual = norm(&plus_scaled(&stiff, -quotient, &heavy)) / size;
        Eigenpair {
            value,
            vector: vector.to_vec(),
            residual,
            floor: (accuracy::noise(terms) / size).min(ROUGHEST_FLOOR),
        }
    }

    fn is_converged(&self, pair: &Eigenpair) -> bool {
        pair.residual <= self.options.tolerance.max(pair.floor)
    }

    /// The wanted eigenpairs as they stand, with their true residuals.
    fn pairs(&self, lobpcg: &Lobpcg) -> Vec<Eigenpair> {
        (0..self.count).map(|index| self.judge(lobpcg.vector(index))).collect()
    }

    /// Finds the block's vectors whose residuals are above their goals.
    fn unconverged(&self, lobpcg: &Lobpcg, shift: f64, goals: &[f64]) -> Unconverged {
        let mut found = Unconverged::default();
        for (index, &value) in lobpcg.values.iter().enumerate() {
            let (residual, size) = lobpcg.residual(index);
            let relative = norm(&residual) / (size * value.abs() * self.size_of(1.0 / value - shift));
            if index < self.count {
                found.worst = found.worst.max(relative / goals[index]);
            }
            if relative > goals[index] {
                found.indices.push(index);
                found.residuals.push(residual);
            }
        }
        found
    }

    /// Tightens the goals that were met while the true residuals were not, and keeps the others above their floors.
    fn revise_goals(&self, goals: &mut [f64], pairs: &[Eigenpair], goals_are_met: bool) {
        for (goal, pair) in goals.iter_mut().zip(pairs) {
            let was_too_loose = goals_are_met && pair.residual > self.options.tolerance;
            *goal = if was_too_loose { TIGHTENING * *goal } else { goal.max(TIGHTENING * pair.floor) };
        }
    }

    /// `shift` is the multiple of `M` that the pencil adds to `K`. Returns `None` if the pencil's `B` is not positive.
    fn iterate(
        &self,
        pencil: Pencil,
        shift: f64,
        inverse: &mut dyn Inverse,
        iterations: &mut usize,
    ) -> Result<Option<Vec<Eigenpair>>> {
        let rows = self.mass.rows();
        let tolerance = self.options.tolerance;
        let first = (0..self.width).map(|seed| inverse.apply(&self.mass.multiply(&noise(rows, seed))));
        let first: Vec<Vec<f64>> = first.collect::<Result<_>>()?;
        let mut lobpcg = Lobpcg::new(pencil, rows, self.width);
        let mut is_positive = lobpcg.extend(first, &[], inverse)?;
        // The iteration's own residuals must reach these, for the true ones to meet the tolerance.
        let mut goals = vec![tolerance; self.width];
        let mut best = f64::MAX;
        let first_iteration = *iterations;
        let mut last_gain = *iterations;
        while is_positive {
            let Unconverged { indices, residuals, worst } = self.unconverged(&lobpcg, shift, &goals);
            progress::report(Level::Nonlinear, || {
                format!("modes: iteration {iterations}, residual {:.1e}", worst * tolerance)
            });
            if worst < 0.5 * best {
                best = worst;
                last_gain = *iterations;
            }
            let idle = *iterations - last_gain;
            *iterations += 1;
            self.options.deadline.check()?;
            let has_enough_vectors = lobpcg.values.len() >= self.count;
            let taken = *iterations - first_iteration;
            if has_enough_vectors && taken >= SLOW_ITERATIONS && taken.is_multiple_of(FOCUS_INTERVAL) {
                let converged = self.pairs(&lobpcg).iter().take_while(|pair| self.is_converged(pair)).count();
                let eigenvalues: Vec<f64> = lobpcg.values.iter().map(|value| 1.0 / value - shift).collect();
                inverse.focus(&eigenvalues, converged)?;
            }
            let goals_are_met = worst <= 1.0;
            is_positive = if !has_enough_vectors {
                let seeds = lobpcg.values.len()..self.width;
                lobpcg.extend(seeds.map(|seed| noise(rows, seed + *iterations * self.width)).collect(), &[], inverse)?
            } else if !goals_are_met && !(idle + 1).is_multiple_of(IDLE_CHECK) {
                lobpcg.improve(&indices, residuals, inverse)?
            } else {
                let pairs = self.pairs(&lobpcg);
                if pairs.iter().all(|pair| self.is_converged(pair)) {
                    return Ok(Some(pairs));
                }
                self.revise_goals(&mut goals, &pairs, goals_are_met);
                if !goals_are_met && idle < IDLE_CHECK {
                    lobpcg.improve(&indices, residuals, inverse)?
                } else {
                    lobpcg.restart(inverse)?
                }
            };
            if idle > PATIENCE || *iterations > self.options.max_iterations {
                return Err(self.not_converged(worst * tolerance, *iterations));
            }
        }
        Ok(None)
    }

    fn not_converged(&self, residual: f64, iterations: usize) -> Error {
        let tolerance = self.options.tolerance;
        let statement = format!(
            "the modes did not converge: their residual is {residual:.1e} after {iterations} iterations \
             (tolerance {tolerance:.1e})"
        );
        let cause = if iterations > self.options.max_iterations { Cause::OutOfIterations } else { Cause::Stalled };
        let mut remedy = "ask for other `count` or `near`".to_owned();
        if self.options.method != Method::Direct {
            remedy = format!("set `solver.method = \"direct\"`, or {remedy}");
        }
        Error::unsolved(cause, statement, remedy)
    }

    fn solver_for(&self, shifted: &Matrix, definite: bool, options: &SolverOptions) -> Result<Solver> {
        let mut solver = Solver::new(options)?;
        let structure = Structure {
            definite,
            expected_solves: USUAL_ITERATIONS * self.width,
            one_unit: false,
            ..self.structure.clone()
        };
        solver.set_matrix(shifted.clone(), structure)?;
        Ok(solver)
    }

    /// A shift that should make `K` definite: a negative reaction shows in the rows' sums.
    fn first_shift(&self) -> f64 {
        let ones = vec![1.0; self.mass.rows()];
        let sums = self.stiffness.multiply(&ones).into_iter().zip(self.mass.multiply(&ones)).zip(self.mass.diagonal());
        let reactions = sums
            .filter(|((_, mass), diagonal)| !self.structure.definite && *mass > 0.5 * diagonal.re)
            .map(|((stiff, mass), _)| -stiff / mass);
        SHIFT * self.scale + reactions.fold(0.0, f64::max)
    }

    fn lowest(&self, options: &SolverOptions, iterations: &mut usize) -> Result<(Vec<Eigenpair>, SolverReport)> {
        const MOST_SHIFTS: i32 = 30;
        for shift in (0..MOST_SHIFTS).map(|tries| self.first_shift() * 4f64.powi(tries)) {
            let shifted = self.stiffness.plus(&[(shift, self.mass)]);
            let solver = self.solver_for(&shifted, true, options)?;
            let mut inverse = ShiftedInverse::new(self.stiffness, self.mass, self.structure, solver, -shift);
            let pencil = Pencil::Explicit { a: self.mass, b: &shifted };
            if let Some(pairs) = self.iterate(pencil, shift, &mut inverse, iterations)? {
                return Ok((pairs, inverse.solver.report()));
            }
        }
        Err(Error::unsolved(
            Cause::NoLowestEigenvalue,
            "the problem has no lowest eigenvalue",
            "give `modes.near`, or give mass to every part whose stiffness is negative",
        ))
    }

    fn nearest(&self, near: f64, iterations: &mut usize) -> Result<(Vec<Eigenpair>, SolverReport)> {
        let shift = OFFSET * near.abs().max(LEAST_NEAR * self.scale) - near;
        // An indefinite matrix defeats multigrid, and here every solve must be exact.
        let is_free = self.options.method == Method::Auto && self.options.preconditioner == Preconditioner::Auto;
        let method = if is_free && matches!(self.options.device, Device::Auto | Device::Cpu) {
            Method::Direct
        } else {
            self.options.method
        };
        let options = SolverOptions {
            method,
            tolerance: (INNER_SHARE * self.options.tolerance).max(1e-13),
            ..self.options.clone()
        };
        let shifted = self.stiffness.plus(&[(shift, self.mass)]);
        let mut inverse = ExactInverse(self.solver_for(&shifted, false, &options)?);
        match self.iterate(Pencil::Inverted { b: self.mass }, shift, &mut inverse, iterations)? {
            Some(pairs) => Ok((pairs, inverse.0.report())),
            None => Err(Error::unsolved(Cause::IndefiniteMass, "the modes' mass is not positive", "make it positive")),
        }
    }
}

/// Ascending. `structure` is that of `stiffness`, and `mass` has at least `wanted.count` rows that are not zero.
pub fn eigenpairs(
    stiffness: &Matrix,
    mass: &Matrix,
    structure: &Structure,
    wanted: Wanted,
    options: &SolverOptions,
) -> Result<(Vec<Eigenpair>, SolverReport)> {
    let started = Instant::now();
    let count = wanted.count;
    let width = (count + 2 + count / 8).min(mass.diagonal().iter().filter(|entry| entry.re > 0.0).count());
    let bytes = 8 * (11 * width * mass.rows() + 90 * width * width);
    crate::limits::check_memory(bytes as f64, "the modes", "lower `modes.count`, or use a coarser mesh")?;
    let scale = guess_scale(stiffness, mass, structure.dimension.unwrap_or(3));
    let scale =
        structure.positions.as_ref().map_or(scale, |positions| scale.min(least_quotient(stiffness, mass, positions)));
    let problem = Problem { stiffness, mass, structure, count, width, scale, options };
    let mut iterations = 0;
    let (mut pairs, mut report) = match wanted.near.filter(|&near| near > 0.0 || !structure.definite) {
        Some(near) => problem.nearest(near, &mut iterations)?,
        None => match problem.lowest(options, &mut iterations) {
            Err(error)
                if error.kind() == ErrorKind::NoSolution
                    && options.method == Method::Auto
                    && options.device != Device::Gpu =>
            {
                let (pairs, mut report) =
                    problem.lowest(&SolverOptions { method: Method::Direct, ..options.clone() }, &mut iterations)?;
                report.note("the modes did not converge with the first preconditioner; fell back to direct".to_owned());
                (pairs, report)
            }
            outcome => outcome?,
        },
    };
    pairs.sort_by(|a, b| a.value.total_cmp(&b.value));
    report.iterations = iterations;
    report.solves = 1;
    report.history = Vec::new();
    report.residual = pairs.iter().map(|pair| pair.residual).fold(0.0, f64::max);
    report.solve_seconds = started.elapsed().as_secs_f64() - report.setup_seconds;
    if report.residual > options.tolerance {
        let residual = report.residual;
        report.note(format!("rounding keeps the modes' residual at {residual:.1e}, above the tolerance; that bounds their eigenvalues' relative error"));
    }
    Ok((pairs, report))
}
