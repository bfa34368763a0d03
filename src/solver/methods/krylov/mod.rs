//! Krylov methods, each written once over the back-end operations.

mod bicg;
mod cg;
mod gmres;
mod los;
mod pace;

use super::corrector::{BEST_F64_REDUCTION, Corrector};
use super::monitor::{Monitor, Termination};
use super::operator::Operator;
use super::precondition::{Inverse, Inverses};
use super::remedies::check_memory;
use super::scaling::Scaling;
use crate::backend::columns::{Columns, MOST_COLUMNS};
use crate::backend::cpu::Cpu;
use crate::backend::gpu::{Gpu, GpuUsage, SharedVector, device::Context};
use crate::backend::reference::Reference;
use crate::backend::scalars::{FIRST_FREE, IterationState, ONE, Operation, Register, ZERO};
use crate::backend::{Backend, DeviceMatrix, Dot, Float, Product, Vector};
use crate::error::Result;
use crate::solver::options::{Configuration, Device, Method, Precision, Preconditioner};
use crate::solver::structure::Structure;
use crate::sparse::Matrix;
use pace::Pace;
use std::sync::Arc;

/// The most that one correction in f32 is asked to reduce the residual by.
const BEST_F32_REDUCTION: f64 = 1e-5;
/// On a singular matrix no iteration removes the rounding that falls in the null space. So a correction in f32 aims less
/// far, and soon gives way to a fresh residual when it stops gaining.
const BEST_SINGULAR_F32_REDUCTION: f64 = 1e-3;
const SINGULAR_F32_PATIENCE: usize = 25;
/// Vectors that a method and the outer loop hold, besides GMRES's basis.
const WORKING_VECTORS: usize = 14;
/// A method that minimises the residual may take this many iterations without gain. The residual of the others is not
/// monotone, so they get as many as the matrix has rows, and at least the second number.
const MINIMISING_PATIENCE: usize = 300;
const LEAST_OTHER_PATIENCE: usize = 1_000;
/// GMRES's restart around a nearly exact preconditioner.
const SHORT_RESTART: usize = 20;
/// Named registers that a method may use. GMRES has more.
const WORKING_REGISTERS: usize = 12;

fn registers<const COUNT: usize>() -> [Register; COUNT] {
    const { assert!(COUNT <= WORKING_REGISTERS) };
    std::array::from_fn(|index| Register(FIRST_FREE + index as u32))
}

/// A method with its matrix and preconditioner on a back end. It solves `A x = r` from `x = 0`.
struct Krylov {
    method: Method,
    backend: Columns,
    matrix: DeviceMatrix,
    /// `A^H`; the matrix itself unless the method needs it.
    adjoint: DeviceMatrix,
    scaling: Scaling,
    preconditioner: Inverses,
    restart: usize,
    /// It iterates in f32 around multigrid on a singular matrix.
    is_singular_in_f32: bool,
    x: Vector,
    r: Vector,
    /// Work vectors, made when first needed and kept for later solves.
    work: Vec<Vector>,
    pace: Pace,
    /// The iterations still to queue before the back end's status is next checked.
    until_status_check: usize,
}

pub fn prepare(
    configuration: Configuration,
    matrix: &Matrix,
    structure: &Structure,
    restart: usize,
    notes: &mut Vec<String>,
) -> Result<Box<dyn Corrector>> {
    let float = if configuration.precision == Precision::Mixed { Float::F32 } else { Float::F64 };
    let restart = if configuration.method == Method::Gmres { restart.min(matrix.rows()) } else { 0 };
    let mut backend = open_backend(configuration.device, matrix, float, restart, &configuration.to_string())?;
    let scaling = Scaling::of(matrix, float);
    let preconditioner = Inverses::new(configuration, backend.as_mut(), matrix, structure, scaling, notes)?;
    let mut krylov = Krylov::new(configuration.method, backend, matrix, scaling, preconditioner, restart);
    krylov.is_singular_in_f32 =
        float == Float::F32 && structure.edges.is_some() && configuration.preconditioner == Preconditioner::Amg;
    if configuration.method == Method::Bicg && !structure.hermitian {
        krylov.adjoint = krylov.backend.operator(&matrix.adjoint(), scaling.scale, float);
    }
    Ok(Box::new(krylov))
}

/// Sets up CG or GMRES on the CPU, preconditioned by the inverse of a similar matrix.
pub fn around(method: Method, matrix: &Matrix, inverse: Arc<dyn Operator>) -> Result<Box<dyn Corrector>> {
    let restart = if method == Method::Gmres { SHORT_RESTART.min(matrix.rows()) } else { 0 };
    let backend = open_backend(Device::Cpu, matrix, Float::F64, restart, "an iteration")?;
    let scaling = Scaling { float: Float::F64, scale: 1.0, unit_scale: 1.0 };
    let preconditioner = Inverses::of(method, 0.0, |_| inverse.clone());
    Ok(Box::new(Krylov::new(method, backend, matrix, scaling, preconditioner, restart)))
}

fn method_registers(restart: usize) -> usize {
    FIRST_FREE as usize + WORKING_REGISTERS + gmres::registers_needed(restart)
}

fn open_backend(device: Device, matrix: &Matrix, float: Float, restart: usize, what: &str) -> Result<Box<dyn Backend>> {
    let rows = matrix.rows();
    let field = matrix.field;
    let vector_bytes = (2 * restart + WORKING_VECTORS) * rows * field.width() * float.bytes();
    let remedy = if restart > 0 { "lower `solver.restart` or use a coarser mesh" } else { "use a coarser mesh" };
    check_memory((vector_bytes + Cpu::bytes_for(matrix, float)) as f64, what, remedy)?;
    let registers = method_registers(restart) + MOST_COLUMNS;
    Ok(match device {
        Device::Gpu => Box::new(Gpu::new(Context::shared()?, field, float, registers, rows)?),
        Device::Reference => Box::new(Reference::new(field, registers)),
        _ => Box::new(Cpu::new(field, registers)),
    })
}

impl Krylov {
    fn new(
        method: Method,
        mut backend: Box<dyn Backend>,
        matrix: &Matrix,
        scaling: Scaling,
        preconditioner: Inverses,
        restart: usize,
    ) -> Self {
        let [x, r] = [(); 2].map(|()| backend.vector(matrix.rows(), scaling.float));
        let matrix = backend.operator(matrix, scaling.scale, scaling.float);
        Self {
            method,
            backend: Columns::new(backend, Register(method_registers(restart) as u32)),
            matrix,
            adjoint: matrix,
            scaling,
            preconditioner,
            restart,
            is_singular_in_f32: false,
            x,
            r,
            work: Vec::new(),
            pace: Pace::default(),
            until_status_check: 0,
        }
    }

    fn work_vector(&mut self, index: usize) -> Vector {
        while self.work.len() <= index {
            self.work.push(self.backend.vector(self.x.length, self.x.float));
        }
        self.work[index]
    }

    fn work_vectors<const COUNT: usize>(&mut self) -> [Vector; COUNT] {
        std::array::from_fn(|index| self.work_vector(index))
    }

    fn multiply(&mut self, x: Vector, y: Vector, dot: Option<Dot>) {
        self.backend.multiply(self.matrix, x, y, Product::Assign(dot));
    }

    fn precondition(&mut self, side: Inverse, x: Vector, y: Vector, dot: Option<Dot>) -> Result<()> {
        self.preconditioner.get(side).apply(&mut self.backend, x, y, dot)
    }

    fn compute(&mut self, into: Register, a: Register, operation: Operation, b: Register) {
        self.backend.scalar(operation.of(into, a, b));
    }

    fn assign(&mut self, into: Register, from: Register) {
        self.compute(into, from, Operation::Add, ZERO);
    }

    /// `into = -a / b`
    fn negated_ratio(&mut self, into: Register, a: Register, b: Register) {
        self.compute(into, a, Operation::Divide, b);
        self.compute(into, ZERO, Operation::Subtract, into);
    }

    /// `y = x + keep * y`
    fn extend(&mut self, y: Vector, keep: Register, x: Vector) {
        self.backend.combine(y, keep, &[(ONE, x)]);
    }

    fn plan_next_status_check(&mut self, monitor: &Monitor) {
        // A preconditioner on the host waits for the device in every iteration anyway.
        let most =
            if self.preconditioner.run_on_host() { 1 } else { self.backend.lookahead().min(monitor.remaining()) };
        self.until_status_check = self.pace.iterations_to_queue(&monitor.norms, monitor.target).min(most).max(1);
    }

    /// Solves `A x = r`.
    fn iterate(&mut self, monitor: &mut Monitor) -> Result<Termination> {
        self.backend.combine(self.x, ZERO, &[]);
        self.plan_next_status_check(monitor);
        let end = match self.method {
            Method::Cg | Method::Cocg => self.conjugate_gradients(monitor),
            Method::Los => self.locally_optimal(monitor),
            Method::Bicg => self.biconjugate_gradients(monitor),
            Method::Bicgstab => self.stabilised_biconjugate_gradients(monitor),
            _ => self.gmres(monitor),
        };
        self.pace.finish_correction(&monitor.norms);
        end
    }

    /// Ends an iteration. The status is checked if enough iterations are queued, or if `check_now` asks for it.
    fn end_iteration(
        &mut self,
        norm_squared: Register,
        monitor: &mut Monitor,
        check_now: bool,
    ) -> Result<Option<Termination>> {
        self.compute(ZERO, norm_squared, Operation::Check, ZERO);
        self.until_status_check -= 1;
        if !check_now && self.until_status_check > 0 {
            return Ok(None);
        }
        let status = self.backend.status()?;
        let patience = match self.method {
            _ if self.is_singular_in_f32 => SINGULAR_F32_PATIENCE,
            Method::Gmres | Method::Los => MINIMISING_PATIENCE,
            _ => self.x.length.max(LEAST_OTHER_PATIENCE),
        };
        let end = monitor.record(&status.norms, patience);
        self.plan_next_status_check(monitor);
        Ok(match status.state {
            IterationState::Running if status.norms.is_empty() => Some(Termination::BrokeDown),
            IterationState::Running => end,
            IterationState::Converged => Some(Termination::Converged),
            IterationState::BrokeDown => Some(Termination::BrokeDown),
        })
    }
}

impl Corrector for Krylov {
    fn correct(&mut self, residual: Vec<f64>, monitor: &mut Monitor) -> Result<(Vec<f64>, Termination)> {
        self.backend.start(monitor.target);
        self.backend.write(self.r, &residual);
        drop(residual);
        let end = self.iterate(monitor)?;
        let mut step = self.backend.read(self.x)?;
        if self.scaling.scale != 1.0 {
            step.iter_mut().for_each(|value| *value *= self.scaling.scale);
        }
        Ok((step, end))
    }

    fn precondition(&mut self, residual: Vec<f64>) -> Result<Vec<f64>> {
        self.backend.start(0.0);
        self.backend.write(self.r, &residual);
        let (inverse, scale) =
            if self.method == Method::Los { (Inverse::Left, 1.0) } else { (Inverse::Whole, self.preconditioner.scale) };
        self.preconditioner.get(inverse).apply(&mut self.backend, self.r, self.x, None)?;
        Ok(self.backend.read(self.x)?.into_iter().map(|value| value * scale).collect())
    }

    fn correct_in_place(&mut self, shared: &SharedVector, monitor: &mut Monitor) -> Result<Option<(f64, Termination)>> {
        let Some(vector) = self.backend.adopt(shared) else { return Ok(None) };
        self.backend.start(monitor.target);
        self.backend.copy(vector, self.r);
        let end = self.iterate(monitor)?;
        // A stopped back end skips operations.
        self.backend.start(monitor.target);
        self.backend.copy(self.x, vector);
        self.backend.flush();
        Ok(Some((self.scaling.scale, end)))
    }

    fn use_columns(&mut self, count: usize) -> bool {
        let can = count == 1 || !self.preconditioner.run_on_host();
        self.backend.count = if can { count } else { 1 };
        can
    }

    fn bytes(&self) -> usize {
        self.backend.bytes() + self.preconditioner.host_bytes
    }

    fn best_reduction(&self) -> f64 {
        match self.x.float {
            _ if self.is_singular_in_f32 => BEST_SINGULAR_F32_REDUCTION,
            Float::F32 => BEST_F32_REDUCTION,
            Float::F64 => BEST_F64_REDUCTION,
        }
    }

    fn update_matrix(&mut self, matrix: &Matrix) -> bool {
        let Scaling { scale, float, .. } = self.scaling;
        self.backend.replace_values(self.matrix, matrix, scale, float)
            && (self.adjoint == self.matrix
                || self.backend.replace_values(self.adjoint, &matrix.adjoint(), scale, float))
    }

    fn setup_cost(&self) -> f64 {
        self.preconditioner.setup_cost
    }

    fn gpu_usage(&self) -> Option<GpuUsage> {
        self.backend.gpu_usage()
    }
}
