//! Turns options, `auto` among them, into the attempts to make in order. `docs/solvers.md` explains the rules.

use super::{Device, Method, Precision, Preconditioner, SolverOptions, Structure};
use crate::backend::gpu::device::chosen_adapter;
use crate::error::{Result, refuse};
use crate::sparse::{Likeness, Matrix};

/// Below this many entries, the CPU has finished before wgpu has started and the matrix is uploaded.
const GPU_WORTHY_ENTRIES: usize = 5_000_000;
/// Iterations that a preconditioner chosen by `auto` gets before the next attempt.
const TRIAL_ITERATIONS: usize = 300;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Plan {
    pub method: Method,
    pub preconditioner: Preconditioner,
    pub device: Device,
    pub precision: Precision,
    /// Iterations allowed while there is something to fall back on.
    pub budget: usize,
}

impl std::fmt::Display for Plan {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "{}", self.method)?;
        if self.method.is_krylov() {
            write!(formatter, " + {} ({}, {})", self.preconditioner, self.device, self.precision)?;
        }
        Ok(())
    }
}

/// The Krylov methods that suit a system, the usual choice first.
pub fn fitting_methods(structure: &Structure) -> &'static [Method] {
    match (structure.definite, structure.symmetric && !structure.hermitian) {
        (true, _) => &[Method::Cg, Method::Los, Method::Bicgstab, Method::Gmres],
        (false, true) => &[Method::Cocg, Method::Bicgstab, Method::Gmres],
        (false, false) if structure.hermitian => &[Method::Gmres, Method::Bicgstab, Method::Bicg],
        (false, false) => &[Method::Bicgstab, Method::Gmres, Method::Bicg],
    }
}

fn check_fit(options: &SolverOptions, structure: &Structure) -> Result<()> {
    let method = options.method;
    let mirrored = structure.symmetric || structure.hermitian;
    let needs = match method {
        Method::Cg if !structure.hermitian => Some("symmetric positive definite"),
        Method::Cocg if !structure.symmetric => Some("symmetric"),
        Method::ProfileLlt if !mirrored => Some("symmetric"),
        _ => None,
    };
    if let Some(needs) = needs {
        let fitting: Vec<String> = fitting_methods(structure).iter().map(Method::to_string).collect();
        let why = if structure.symmetric { "is complex, as harmonic systems are" } else { "is not symmetric" };
        refuse!("`{method}` needs a {needs} system, and this one {why}; use {} or direct", fitting.join(", "));
    }
    let iterates = method == Method::Auto || method.is_krylov();
    if iterates && options.preconditioner == Preconditioner::Ic && !mirrored {
        refuse!("`ic` needs a symmetric system, and this one is not symmetric; use `ilu`");
    }
    if !iterates && options.device == Device::Gpu {
        refuse!("`{method}` runs on the CPU only; leave out `--device gpu`, or choose a Krylov method such as gmres");
    }
    Ok(())
}

/// Devices and precisions to try, the most robust last.
fn targets(options: &SolverOptions, matrix: &Matrix) -> Result<Vec<(Device, Precision)>> {
    let or = |default: Precision| if options.precision == Precision::Auto { default } else { options.precision };
    let (on_gpu, on_cpu) = ((Device::Gpu, or(Precision::Mixed)), (Device::Cpu, or(Precision::F64)));
    let gpu_pays = || {
        matrix.nonzeros() >= GPU_WORTHY_ENTRIES
            && !matches!(options.preconditioner, Preconditioner::Ilu | Preconditioner::Ic)
            && chosen_adapter()
                .is_ok_and(|adapter| adapter.info.hardware && (adapter.info.f64 || on_gpu.1 == Precision::Mixed))
    };
    Ok(match options.device {
        Device::Reference => vec![(Device::Reference, Precision::F64)],
        Device::Gpu if chosen_adapter()?.info.f64 && options.precision == Precision::Auto => {
            vec![on_gpu, (Device::Gpu, Precision::F64)]
        }
        Device::Gpu => vec![on_gpu],
        Device::Auto if gpu_pays() => vec![on_gpu, on_cpu],
        _ => vec![on_cpu],
    })
}

/// Whether factorising costs no more than iterating, or iterating is unlikely to work.
fn favours_direct(matrix: &Matrix, structure: &Structure) -> bool {
    let limit = match (structure.dimension, structure.reused) {
        (Some(1), _) => usize::MAX,
        (Some(2), true) => 500_000,
        (Some(2), false) | (None, _) => 20_000,
        (_, true) => 8_000,
        (_, false) => 1_500,
    };
    matrix.rows() <= limit
        || (!structure.definite && matrix.diagonal().iter().any(|entry| entry.re + entry.im.abs() <= 0.0))
}

/// The iterations within which Jacobi beats multigrid with its set-up, where it stands a chance.
fn jacobi_budget(matrix: &Matrix, structure: &Structure, device: Device) -> Option<usize> {
    let rows = matrix.rows();
    // An iteration costs a fraction as much on the CPU where the matrix is a stencil.
    let break_even = if device == Device::Cpu && matrix.is_mostly(Likeness::Repeated) { 220.0 } else { 60.0 };
    let sampled = (0..rows).step_by((rows / 997).max(1) | 1).map(|row| {
        let sum: crate::sparse::C64 = matrix.complex_row(row).map(|entry| entry.1).sum();
        (matrix.entry(row, row).norm(), sum.norm())
    });
    let (least, most, dominance) =
        sampled.fold((f64::MAX, 0.0f64, f64::MAX), |(least, most, dominance), (diagonal, sum)| {
            (least.min(diagonal), most.max(diagonal), dominance.min(sum / diagonal))
        });
    // Iterations grow with the nodes across the mesh and with the contrast, faster off a grid, unless a mass term
    // dominates every row.
    let across = (rows as f64).powf(1.0 / structure.dimension? as f64);
    let expected = (if matrix.is_mostly(Likeness::Shifted) { 1.5 } else { 5.0 } * across * (most / least).powf(0.25))
        .min(12.0 / dominance.sqrt());
    (expected < break_even).then_some(2 * break_even as usize)
}

/// Methods and preconditioners to try, each with its budget.
fn candidates(
    options: &SolverOptions,
    matrix: &Matrix,
    structure: &Structure,
    device: Device,
) -> Vec<(Method, Preconditioner, usize)> {
    let methods = match (options.method, fitting_methods(structure)[0]) {
        (Method::Auto, Method::Cg) => vec![Method::Cg],
        (Method::Auto, Method::Gmres) => vec![Method::Gmres, Method::Bicg],
        (Method::Auto, usual) => vec![usual, Method::Gmres],
        (named, _) => vec![named],
    };
    let mirrored = structure.symmetric || structure.hermitian;
    let incomplete = (if mirrored { Preconditioner::Ic } else { Preconditioner::Ilu }, usize::MAX);
    let multigrid = (Preconditioner::Amg, TRIAL_ITERATIONS);
    let preconditioners = match options.preconditioner {
        // LOS needs a preconditioner that takes in the skew and imaginary parts, or it stalls.
        Preconditioner::Auto if device == Device::Reference || (methods[0] == Method::Los && !structure.definite) => {
            vec![incomplete]
        }
        Preconditioner::Auto if !mirrored && device == Device::Cpu && matrix.rows() < 100_000 => {
            vec![(Preconditioner::Ilu, TRIAL_ITERATIONS), multigrid]
        }
        Preconditioner::Auto => {
            let jacobi = jacobi_budget(matrix, structure, device).filter(|_| mirrored);
            jacobi.map(|budget| (Preconditioner::Jacobi, budget)).into_iter().chain([multigrid, incomplete]).collect()
        }
        named => vec![(named, usize::MAX)],
    };
    let (last, last_budget) = preconditioners[preconditioners.len() - 1];
    let with_usual = preconditioners.iter().map(|&(preconditioner, budget)| (methods[0], preconditioner, budget));
    with_usual.chain(methods[1..].iter().map(|&method| (method, last, last_budget))).collect()
}

pub fn plans(options: &SolverOptions, matrix: &Matrix, structure: &Structure) -> Result<Vec<Plan>> {
    check_fit(options, structure)?;
    let device = if options.device == Device::Reference { Device::Reference } else { Device::Cpu };
    let on_host = |method: Method| Plan {
        method,
        preconditioner: Preconditioner::None,
        device,
        precision: Precision::F64,
        budget: usize::MAX,
    };
    if options.method != Method::Auto && !options.method.is_krylov() {
        return Ok(vec![on_host(options.method)]);
    }
    let may_factorise = options.method == Method::Auto
        && options.preconditioner == Preconditioner::Auto
        && options.device != Device::Gpu
        && (options.precision != Precision::Mixed || device == Device::Reference);
    let direct = on_host(if device == Device::Reference { Method::BandLu } else { Method::Direct });
    let direct_first = may_factorise && device == Device::Cpu && favours_direct(matrix, structure);
    let targets = if direct_first { vec![(device, Precision::F64)] } else { targets(options, matrix)? };

    let mut plans = Vec::new();
    for (index, (method, preconditioner, budget)) in
        candidates(options, matrix, structure, targets[0].0).into_iter().enumerate()
    {
        // Half of the iterations are kept for the attempts that follow.
        let budget = budget.min((options.max_iterations / 2).max(1000));
        let targets = if index == 0 { &targets[..] } else { &targets[targets.len() - 1..] };
        plans.extend(targets.iter().map(|&(device, precision)| Plan {
            method,
            preconditioner,
            device,
            precision,
            budget,
        }));
    }
    if may_factorise {
        // Where multigrid has failed, factorising is quicker than the remaining attempts, unless the system is large.
        let after_multigrid = plans
            .iter()
            .rposition(|plan| plan.preconditioner == Preconditioner::Amg)
            .filter(|_| matrix.rows() <= 200_000);
        plans.insert(if direct_first { 0 } else { after_multigrid.map_or(plans.len(), |index| index + 1) }, direct);
    }
    Ok(plans)
}
