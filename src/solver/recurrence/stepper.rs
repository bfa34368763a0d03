//! One time step after another, in back-end operations.

use super::equation::Equation;
use super::history::{DifferenceFormula, History};
use super::projection::Projection;
use super::workspace::{NORM_REGISTERS, Workspace};
use crate::backend::{DeviceMatrix, Float, Product, Vector};
use crate::error::Result;
use crate::limits;
use crate::solver::policy::Solver;
use crate::solver::refinement::gauge::{self, Gauge};
use crate::solver::refinement::{Criterion, accuracy};
use crate::sparse::{HIDDEN_MARGIN, Matrix, largest};

/// A right-hand side below this is zero. A decaying solution would otherwise sink to where f64 has too few digits.
const NEGLIGIBLE: f64 = 1e-250;
/// A step's residual returns in the next right-hand sides, where no earlier change explains it. So a step that
/// iterates goes on to this share of the tolerance, which lets those after it pass without iterating.
const AIM: f64 = 0.3;
/// On a GPU a step that iterates costs two more waits, so it aims lower.
const GPU_AIM: f64 = 0.1;
/// The vectors that a stepper holds, besides the loads and those of the projection.
const OWN_VECTORS: usize = 15;
/// Corrections on a GPU, before a step is left to the solver's own loop on the host.
const MOST_PASSES: usize = 4;
/// On edge elements part of the rounding of `K x` lies along the gradients, where no change can take it out. So a
/// residual counts as rounding up to this many times the usual size.
const EDGE_ROUNDINGS: f64 = 100.0;

/// The matrix of the steps with one rate.
struct StepMatrix {
    rate: f64,
    on_host: Matrix,
    stored: DeviceMatrix,
}

/// The norms that a step's change is judged by. One whose square overflowed or underflowed is not a normal number.
#[derive(Clone, Copy)]
struct Norms {
    /// The norm of the terms of `K x`, which sets the rounding of the right-hand side.
    terms: f64,
    residual: f64,
    right_side: f64,
    /// The norm of the residual, with each row divided by its size.
    hidden: f64,
    change: f64,
}

impl Norms {
    fn relative_residual(self, criterion: Criterion) -> f64 {
        self.residual / self.right_side.max(criterion.least_scale)
    }

    /// How many times too large the true residual is, by the tests that the solver would put it to. `None` where these
    /// norms cannot tell.
    fn excess(self, criterion: Criterion) -> Option<f64> {
        let scale = self.right_side.max(criterion.least_scale);
        let allowed_hidden = HIDDEN_MARGIN * criterion.tolerance * (scale / self.right_side) * self.change;
        let excess = self.relative_residual(criterion) / criterion.tolerance;
        let can_tell = [self.residual, self.right_side, self.hidden].iter().all(|norm| norm.is_normal());
        can_tell.then(|| if excess > 1.0 { excess } else { excess.max(self.hidden / allowed_hidden) })
    }
}

/// The equation and its history in a back end.
pub struct Stepper {
    pub work: Workspace,
    stiffness: DeviceMatrix,
    masses: [Option<DeviceMatrix>; 2],
    loads: Vec<Vector>,
    step_matrix: Option<StepMatrix>,
    projection: Projection,
    /// It is made when a step on edges first has a weak conductor.
    gauge: Option<Gauge>,
    /// The sizes of the stiffness's rows, and one over those of the step matrix's.
    stiffness_sizes: Vector,
    inverse_sizes: Vector,
    value: Vector,
    rate: Vector,
    acceleration: Vector,
    earlier_value: Vector,
    earlier_rate: Vector,
    /// The derivatives that the step would have with no change.
    next_rate: Vector,
    next_acceleration: Vector,
    b: Vector,
    change: Vector,
    /// What the projection gave for `change`.
    guess: Vector,
    scratch: [Vector; 2],
    value_in_f32: Option<Vector>,
}

impl Stepper {
    pub fn new(equation: &Equation, start: &History, is_on_gpu: bool) -> Result<Self> {
        let Equation { stiffness, masses, loads, structure } = equation;
        let rows = stiffness.rows();
        let vectors = OWN_VECTORS + loads.len() + Projection::most_vectors(rows, structure.definite);
        let matrices = 3 + masses.iter().flatten().count();
        let bytes = 8 * rows * vectors + stiffness.bytes() * matrices;
        limits::check_memory(bytes as f64, "time stepping", "use a coarser mesh")?;
        let mut work = Workspace::new(rows, is_on_gpu)?;
        Ok(Self {
            stiffness: work.store(stiffness),
            masses: masses.each_ref().map(|mass| mass.as_ref().map(|mass| work.store(mass))),
            loads: loads.iter().map(|load| work.upload(load)).collect(),
            step_matrix: None,
            gauge: None,
            projection: Projection::new(&mut work, structure.definite),
            stiffness_sizes: work.upload(&stiffness.row_sizes().each),
            inverse_sizes: work.vector(),
            value: work.upload(&start.value),
            rate: work.upload(&start.rate),
            acceleration: work.upload(&start.acceleration),
            earlier_value: work.upload(&start.earlier_value),
            earlier_rate: work.upload(&start.earlier_rate),
            next_rate: work.vector(),
            next_acceleration: work.vector(),
            b: work.vector(),
            change: work.vector(),
            guess: work.vector(),
            scratch: [work.vector(), work.vector()],
            value_in_f32: None,
            work,
        })
    }

    /// Takes over the step matrix of one on another device, so that the solver keeps its set-up.
    pub fn inherit(&mut self, other: &Self) -> Result<()> {
        match &other.step_matrix {
            Some(last) => self.store_step_matrix(last.rate, &last.on_host).map(drop),
            None => Ok(()),
        }
    }

    pub fn value(&mut self) -> Result<Vec<f64>> {
        self.work.backend.read(self.value)
    }

    /// From a GPU, `x` comes in f32 if that can hold both its size and its variation.
    pub fn approximate_value(&mut self) -> Result<Vec<f64>> {
        const F32_SIZES: std::ops::Range<f64> = 1e-30..1e38;
        /// With a variation of this share of the size, f32 still has five digits of it.
        const LEAST_VARIATION: f64 = 1e-2;
        if !self.work.is_on_gpu {
            return self.value();
        }
        let value_in_f32 =
            *self.value_in_f32.get_or_insert_with(|| self.work.backend.vector(self.value.length, Float::F32));
        self.work.backend.convert(self.value, value_in_f32);
        let rough = self.work.backend.read(value_in_f32)?;
        let size = largest(&rough);
        let varies = rough.iter().any(|value| (value - rough[0]).abs() >= LEAST_VARIATION * size);
        if F32_SIZES.contains(&size) && varies { Ok(rough) } else { self.value() }
    }

    pub fn present(&mut self) -> Result<History> {
        let value = self.value()?;
        let rate = self.work.backend.read(self.rate)?;
        let has_inertia = self.masses[1].is_some();
        let acceleration =
            if has_inertia { self.work.backend.read(self.acceleration)? } else { vec![0.0; value.len()] };
        Ok(History::new(value, rate, acceleration))
    }

    pub fn history(&mut self) -> Result<History> {
        let backend = &mut self.work.backend;
        Ok(History {
            value: backend.read(self.value)?,
            rate: backend.read(self.rate)?,
            acceleration: backend.read(self.acceleration)?,
            earlier_value: backend.read(self.earlier_value)?,
            earlier_rate: backend.read(self.earlier_rate)?,
        })
    }

    pub fn set_history(&mut self, history: &History) {
        let backend = &mut self.work.backend;
        backend.write(self.value, &history.value);
        backend.write(self.rate, &history.rate);
        backend.write(self.acceleration, &history.acceleration);
        backend.write(self.earlier_value, &history.earlier_value);
        backend.write(self.earlier_rate, &history.earlier_rate);
    }

    pub fn step(
        &mut self,
        equation: &Equation,
        solver: &mut Solver,
        formula: DifferenceFormula,
        amounts: &[f64],
        extra: Option<&[f64]>,
    ) -> Result<()> {
        let (on_host, stored) = self.use_rate(equation, solver, formula.rate)?;
        self.form_right_side(formula, amounts, extra);
        let tolerance = solver.options().tolerance;
        let load_for_gauge = self.prepare_gauge(equation, &on_host, formula.rate, tolerance)?;
        let projects = !solver.solves_cheaply();
        if projects {
            self.projection.guess(&mut self.work, self.b, self.change);
        } else {
            self.work.assign(self.change, &[]);
        }
        let is_doubtful = accuracy::is_doubtful(&on_host, &equation.structure, tolerance);
        // The stepper accepts a change by its norms alone, unless the solver would have to look further.
        let norms_suffice = projects && !is_doubtful && load_for_gauge.is_none();
        let norms = self.measure(norms_suffice.then_some(stored))?;
        // A residual within the rounding of `K x` means nothing, unless large rows make up that rounding.
        let roundings = if equation.structure.edges.is_some() { EDGE_ROUNDINGS } else { 1.0 };
        let rounding = roundings * f64::EPSILON * norms.terms;
        let least_scale = if is_doubtful || !rounding.is_finite() { 0.0 } else { rounding / tolerance };
        let criterion = Criterion { least_scale, aim: AIM, is_increment: true, ..Criterion::of(tolerance) };
        let is_met = norms_suffice && norms.excess(criterion).is_some_and(|excess| excess <= 1.0);
        if is_met {
            solver.count_solve(norms.relative_residual(criterion));
        } else {
            self.work.backend.copy(self.change, self.guess);
            let is_solved = norms_suffice && self.solve_on_gpu(solver, stored, criterion, norms)?;
            if !is_solved {
                self.solve(solver, criterion, formula.rate, load_for_gauge)?;
            }
        }
        if projects {
            self.projection.remember(&mut self.work, self.change);
        }
        if projects && !is_met {
            self.work.assign(self.scratch[1], &[(1.0, self.change), (-1.0, self.guess)]);
            self.projection.learn(&mut self.work, stored, self.scratch[1])?;
        }
        self.advance(formula.rate);
        Ok(())
    }

    /// Makes sure that this and the solver hold the matrix for `rate`, and returns it.
    fn use_rate(&mut self, equation: &Equation, solver: &mut Solver, rate: f64) -> Result<(Matrix, DeviceMatrix)> {
        let solver_is_current = self.step_matrix.as_ref().is_some_and(|last| solver.holds(&last.on_host));
        let (on_host, stored) = match &self.step_matrix {
            Some(last) if last.rate == rate && solver_is_current => return Ok((last.on_host.clone(), last.stored)),
            Some(last) if last.rate == rate => (last.on_host.clone(), last.stored),
            _ => {
                let on_host = equation.step_matrix(rate);
                let stored = self.store_step_matrix(rate, &on_host)?;
                (on_host, stored)
            }
        };
        if !solver_is_current {
            solver.set_pattern(equation.structure.clone());
        }
        solver.set_values(on_host.clone())?;
        Ok((on_host, stored))
    }

    fn store_step_matrix(&mut self, rate: f64, on_host: &Matrix) -> Result<DeviceMatrix> {
        let backend = &mut self.work.backend;
        let stored = match &self.step_matrix {
            Some(last) if backend.replace_values(last.stored, on_host, 1.0, Float::F64) => last.stored,
            _ => backend.operator(on_host, 1.0, Float::F64),
        };
        let inverse = |&size: &f64| if size > 0.0 { size.recip() } else { 0.0 };
        backend.write(self.inverse_sizes, &on_host.row_sizes().each.iter().map(inverse).collect::<Vec<f64>>());
        self.projection.restart(&mut self.work, stored)?;
        self.step_matrix = Some(StepMatrix { rate, on_host: on_host.clone(), stored });
        Ok(stored)
    }

    /// `b` becomes the equation's residual if `x` were to stay as it is. The load is left in the first scratch vector.
    fn form_right_side(&mut self, formula: DifferenceFormula, amounts: &[f64], extra: Option<&[f64]>) {
        let DifferenceFormula { rate, last, earlier, carried } = formula;
        let work = &mut self.work;
        let [load, image] = self.scratch;
        work.assign(self.next_rate, &[(rate + last, self.value), (earlier, self.earlier_value), (carried, self.rate)]);
        work.assign(
            self.next_acceleration,
            &[(rate, self.next_rate), (last, self.rate), (earlier, self.earlier_rate), (carried, self.acceleration)],
        );
        let loads: Vec<(f64, Vector)> = amounts.iter().copied().zip(self.loads.iter().copied()).collect();
        match extra {
            Some(extra) => {
                work.backend.write(load, extra);
                work.add(load, &loads);
            }
            None => work.assign(load, &loads),
        }
        work.backend.multiply(self.stiffness, self.value, self.b, Product::Residual { b: load });
        let rate_is_zero = rate + last == 0.0 && earlier == 0.0 && carried == 0.0;
        let damping = if rate_is_zero { None } else { self.masses[0] };
        for (mass, derivative) in [(damping, self.next_rate), (self.masses[1], self.next_acceleration)] {
            if let Some(mass) = mass {
                work.multiply(mass, derivative, image);
                work.add(self.b, &[(-1.0, image)]);
            }
        }
    }

    /// If the step has a weak conductor, makes the gauge ready and returns the step's applied load.
    fn prepare_gauge(
        &mut self,
        equation: &Equation,
        step_matrix: &Matrix,
        rate: f64,
        tolerance: f64,
    ) -> Result<Option<Vec<f64>>> {
        let Some(edges) = &equation.structure.edges else { return Ok(None) };
        let [Some(conduction), None] = &equation.masses else { return Ok(None) };
        if self.gauge.is_none() {
            let conductances = conduction.diagonal().iter().map(|entry| rate * entry.re);
            if !gauge::has_weak_conductor(step_matrix, conductances, tolerance) {
                return Ok(None);
            }
            self.gauge = Some(Gauge::new(edges, conduction.clone())?);
        }
        self.work.backend.read(self.scratch[0]).map(Some)
    }

    /// Takes the norms with one wait, and leaves the true residual in the first scratch vector. Without the step matrix
    /// only `terms` is taken.
    fn measure(&mut self, matrix: Option<DeviceMatrix>) -> Result<Norms> {
        let work = &mut self.work;
        let [residual, scaled] = self.scratch;
        work.backend.scale(self.stiffness_sizes, 1.0, self.value, scaled, None);
        work.dot(NORM_REGISTERS[0], scaled, scaled);
        if let Some(matrix) = matrix {
            work.backend.multiply(matrix, self.change, residual, Product::Residual { b: self.b });
            work.backend.scale(self.inverse_sizes, 1.0, residual, scaled, None);
            for (&register, vector) in NORM_REGISTERS[1..].iter().zip([residual, self.b, scaled, self.change]) {
                work.dot(register, vector, vector);
            }
        }
        let squares = work.backend.read_registers(NORM_REGISTERS[0], NORM_REGISTERS.len())?;
        let root = |index: usize| if squares[index].is_normal() { squares[index].sqrt() } else { squares[index] };
        let [terms, residual, right_side, hidden, change] = std::array::from_fn(root);
        Ok(Norms { terms, residual, right_side, hidden, change })
    }

    /// Improves `change` with no vector leaving the GPU, and returns whether it then meets the criterion.
    fn solve_on_gpu(
        &mut self,
        solver: &mut Solver,
        matrix: DeviceMatrix,
        criterion: Criterion,
        mut norms: Norms,
    ) -> Result<bool> {
        /// The residual's own rounding is about this share of it.
        const DEEPEST_CORRECTION: f64 = 1e-14;
        let residual = self.scratch[0];
        let Some(shared) = self.work.backend.share(residual) else { return Ok(false) };
        solver.count_solve(norms.relative_residual(criterion));
        for _ in 0..MOST_PASSES {
            let Some(excess) = norms.excess(criterion) else { break };
            self.work.rescale(residual, norms.residual.recip());
            self.work.backend.flush();
            let needed = (GPU_AIM / excess).max(DEEPEST_CORRECTION);
            let Some(factor) = solver.correct_on_gpu(&shared, norms.relative_residual(criterion), needed)? else {
                break;
            };
            self.work.add(self.change, &[(factor * norms.residual, residual)]);
            let before = std::mem::replace(&mut norms, self.measure(Some(matrix))?);
            if norms.excess(criterion).is_some_and(|excess| excess <= 1.0) {
                solver.counts().residual = norms.relative_residual(criterion);
                return Ok(true);
            }
            if norms.residual > 0.5 * before.residual {
                break;
            }
        }
        // The solve on the host counts itself.
        solver.counts().solves -= 1;
        Ok(false)
    }

    /// Lets the solver improve `change` on the host.
    fn solve(
        &mut self,
        solver: &mut Solver,
        criterion: Criterion,
        rate: f64,
        load_for_gauge: Option<Vec<f64>>,
    ) -> Result<()> {
        let mut b = self.work.backend.read(self.b)?;
        let guess = self.work.backend.read(self.change)?;
        if largest(&b) < NEGLIGIBLE {
            b.fill(0.0);
        }
        let gauge = match (&mut self.gauge, load_for_gauge) {
            (Some(gauge), Some(load)) => Some(gauge.time_step(&load, rate, self.work.backend.read(self.next_rate)?)),
            _ => None,
        };
        let (change, outcome) = solver.solve_with_gauge(criterion, &b, guess, gauge);
        outcome?;
        self.work.backend.write(self.change, &change);
        Ok(())
    }

    /// Adds `change` to the history.
    fn advance(&mut self, rate: f64) {
        use std::mem::swap;
        self.work.assign(self.earlier_value, &[(1.0, self.value), (1.0, self.change)]);
        swap(&mut self.value, &mut self.earlier_value);
        self.work.add(self.next_rate, &[(rate, self.change)]);
        swap(&mut self.rate, &mut self.earlier_rate);
        swap(&mut self.rate, &mut self.next_rate);
        self.work.add(self.next_acceleration, &[(rate * rate, self.change)]);
        swap(&mut self.acceleration, &mut self.next_acceleration);
    }
}
