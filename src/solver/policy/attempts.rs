//! Turns options, `auto` among them, into the attempts to make in order. `docs/solvers.md` explains the rules.

use super::thresholds::{
    CONTRAST_POWER, DIRECT_ROWS_2D, DIRECT_ROWS_3D, EARLY_FALLBACK_ROWS, GRID_ITERATIONS_PER_NODE, ILU_FIRST_ROWS,
    JACOBI_BREAK_EVEN, LEAST_ATTEMPT_ITERATIONS, MANY_MATRICES, MANY_SOLVES, MASS_ITERATIONS, MESH_ITERATIONS_PER_NODE,
    SAMPLED_ROWS, SHARED_DIRECT_ROWS_2D, SHARED_DIRECT_ROWS_3D, STENCIL_JACOBI_BREAK_EVEN, TRIAL_ITERATIONS,
};
use crate::backend::gpu::device::chosen_adapter;
use crate::error::{Result, refuse};
use crate::solver::options::{Configuration, Device, Method, Precision, Preconditioner, SolverOptions};
use crate::solver::structure::Structure;
use crate::sparse::{C64, Matrix};

const UNLIMITED: usize = usize::MAX;

/// One way to solve a system.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Attempt {
    pub method: Method,
    pub preconditioner: Preconditioner,
    pub device: Device,
    pub precision: Precision,
    /// This limit holds only while there is another attempt to fall back on.
    pub max_iterations: usize,
}

impl Attempt {
    pub fn configuration(self) -> Configuration {
        let Self { method, preconditioner, device, precision, .. } = self;
        Configuration { method, preconditioner, device, precision }
    }
}

impl std::fmt::Display for Attempt {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.configuration().fmt(formatter)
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
    let needs = match method {
        Method::Cg if !structure.hermitian => Some("symmetric positive definite"),
        Method::Cocg if !structure.symmetric => Some("symmetric"),
        Method::ProfileLlt if !structure.is_mirrored() => Some("symmetric"),
        _ => None,
    };
    if let Some(needs) = needs {
        let fitting: Vec<String> = fitting_methods(structure).iter().map(Method::to_string).collect();
        let why = if structure.symmetric { "is complex, as harmonic systems are" } else { "is not symmetric" };
        refuse!("`{method}` needs a {needs} system, and this one {why}; use {} or direct", fitting.join(", "));
    }
    let iterates = method == Method::Auto || method.is_krylov();
    if iterates && options.preconditioner == Preconditioner::Ic && !structure.is_mirrored() {
        refuse!("`ic` needs a symmetric system, and this one is not symmetric; use `ilu`");
    }
    if !iterates && options.device == Device::Gpu {
        refuse!(
            "`{method}` runs on the CPU only; leave `solver.device` at \"auto\", or choose a Krylov method such as gmres"
        );
    }
    Ok(())
}

/// A note on what the user has set and this attempt does not follow.
pub fn ignored_settings(options: &SolverOptions, attempt: Attempt) -> Option<String> {
    let is_mixed = options.precision == Precision::Mixed;
    let is_preconditioned = !matches!(options.preconditioner, Preconditioner::Auto | Preconditioner::None);
    if !attempt.method.is_krylov() && (is_mixed || is_preconditioned) {
        Some(format!("{} takes no preconditioner and always runs in f64", attempt.method))
    } else if is_mixed && attempt.device == Device::Reference {
        Some("the reference device always runs in f64, so the precision `mixed` was not used".to_owned())
    } else {
        None
    }
}

fn gpu_precision(options: &SolverOptions) -> Precision {
    if options.precision == Precision::Auto { Precision::Mixed } else { options.precision }
}

/// The same attempt on a GPU, if `auto` may choose that. Incomplete factors are applied on the host.
pub fn on_gpu(options: &SolverOptions, attempt: Attempt) -> Option<Attempt> {
    let suits =
        attempt.method.is_krylov() && !matches!(attempt.preconditioner, Preconditioner::Ilu | Preconditioner::Ic);
    (options.device == Device::Auto && attempt.device == Device::Cpu && suits).then_some(Attempt {
        device: Device::Gpu,
        precision: gpu_precision(options),
        ..attempt
    })
}

/// Devices and precisions to try, the most robust last.
fn targets(options: &SolverOptions) -> Result<Vec<(Device, Precision)>> {
    let cpu = (Device::Cpu, if options.precision == Precision::Auto { Precision::F64 } else { options.precision });
    let gpu = (Device::Gpu, gpu_precision(options));
    Ok(match options.device {
        Device::Reference => vec![(Device::Reference, Precision::F64)],
        Device::Gpu if chosen_adapter()?.info.f64 && options.precision == Precision::Auto => {
            vec![gpu, (Device::Gpu, Precision::F64)]
        }
        Device::Gpu => vec![gpu],
        _ => vec![cpu],
    })
}

/// Whether factorising costs no more than iterating, or iterating is unlikely to work.
fn favours_direct(matrix: &Matrix, structure: &Structure) -> bool {
    let is_shared = structure.expected_solves >= MANY_SOLVES;
    // Successive matrices share the analysis, which in a plane is most of the cost, and often the factors too.
    let is_shared = is_shared || structure.expected_matrices >= MANY_MATRICES;
    let most_rows = match structure.dimension {
        Some(1) => UNLIMITED,
        Some(2) if is_shared => SHARED_DIRECT_ROWS_2D,
        Some(2) | None => DIRECT_ROWS_2D,
        Some(_) if is_shared => SHARED_DIRECT_ROWS_3D,
        Some(_) => DIRECT_ROWS_3D,
    };
    let is_far_from_definite = || matrix.diagonal().iter().any(|entry| entry.re + entry.im.abs() <= 0.0);
    matrix.rows() <= most_rows || (!structure.definite && is_far_from_definite())
}

/// About how many cells a slender body has from end to end: its extent over the mean reach of a row.
fn cells_along_longest_side(matrix: &Matrix, structure: &Structure) -> f64 {
    let Some(positions) = structure.positions.as_ref().filter(|positions| positions.len() == matrix.rows()) else {
        return 0.0;
    };
    let sampled = (0..matrix.rows()).step_by((matrix.rows() / SAMPLED_ROWS) | 1);
    let cells_along = |axis: usize| {
        let mut low = f32::MAX;
        let mut high = f32::MIN;
        let mut reaches = 0.0;
        for row in sampled.clone() {
            let own = positions[row][axis];
            let distances = matrix.portrait.row(row).iter().map(|&other| (positions[other as usize][axis] - own).abs());
            low = low.min(own);
            high = high.max(own);
            reaches += distances.fold(0.0, f32::max);
        }
        if reaches > 0.0 { f64::from((high - low) / reaches) * sampled.len() as f64 } else { 0.0 }
    };
    (0..3).map(cells_along).fold(0.0, f64::max)
}

/// The iterations that a Krylov method with Jacobi should take on a mesh. They grow with the nodes across it and with
/// the contrast, unless a mass term dominates every row.
fn jacobi_iterations(matrix: &Matrix, structure: &Structure, dimension: usize) -> f64 {
    let rows = matrix.rows();
    let mut least = f64::MAX;
    let mut most = 0.0f64;
    let mut least_mass_share = f64::MAX;
    // An odd stride does not keep to one line of an even grid.
    for row in (0..rows).step_by((rows / SAMPLED_ROWS) | 1) {
        let diagonal = matrix.entry(row, row).norm();
        let sum: C64 = matrix.complex_row(row).map(|(_, value)| value).sum();
        least = least.min(diagonal);
        most = most.max(diagonal);
        least_mass_share = least_mass_share.min(sum.norm() / diagonal);
    }
    let nodes_across = (rows as f64).powf(1.0 / dimension as f64).max(cells_along_longest_side(matrix, structure));
    let per_node = if matrix.is_from_grid() { GRID_ITERATIONS_PER_NODE } else { MESH_ITERATIONS_PER_NODE };
    (per_node * nodes_across * (most / least).powf(CONTRAST_POWER)).min(MASS_ITERATIONS / least_mass_share.sqrt())
}

/// The iterations that Jacobi gets, where it stands a chance against multigrid with its set-up.
fn jacobi_limit(matrix: &Matrix, structure: &Structure) -> Option<usize> {
    let is_stencil = matrix.is_stencil();
    let break_even = if is_stencil { STENCIL_JACOBI_BREAK_EVEN } else { JACOBI_BREAK_EVEN };
    (jacobi_iterations(matrix, structure, structure.dimension?) < break_even).then_some(2 * break_even as usize)
}

/// Preconditioners to try with `method`, each with its limit on iterations.
fn preconditioners(
    options: &SolverOptions,
    method: Method,
    matrix: &Matrix,
    structure: &Structure,
    device: Device,
) -> Vec<(Preconditioner, usize)> {
    if options.preconditioner != Preconditioner::Auto {
        return vec![(options.preconditioner, UNLIMITED)];
    }
    let incomplete = (if structure.is_mirrored() { Preconditioner::Ic } else { Preconditioner::Ilu }, UNLIMITED);
    let multigrid = (Preconditioner::Amg, TRIAL_ITERATIONS);
    // LOS needs a preconditioner that takes in the skew and imaginary parts, or it stalls.
    if device == Device::Reference || (method == Method::Los && !structure.definite) {
        return vec![incomplete];
    }
    let is_unfamiliar = structure.dimension.is_none() && !structure.is_mirrored();
    if is_unfamiliar && device == Device::Cpu && matrix.rows() < ILU_FIRST_ROWS {
        return vec![(Preconditioner::Ilu, TRIAL_ITERATIONS), multigrid];
    }
    if structure.is_mirrored()
        && structure.edges.is_none()
        && let Some(limit) = jacobi_limit(matrix, structure)
    {
        return vec![(Preconditioner::Jacobi, limit), multigrid, incomplete];
    }
    vec![multigrid, incomplete]
}

/// The Krylov attempts: the first method with each preconditioner, then a second method with the last.
fn krylov_attempts(
    options: &SolverOptions,
    matrix: &Matrix,
    structure: &Structure,
    targets: &[(Device, Precision)],
) -> Vec<Attempt> {
    let (first, second) = match (options.method, fitting_methods(structure)[0]) {
        (Method::Auto, Method::Cg) => (Method::Cg, None),
        (Method::Auto, Method::Gmres) => (Method::Gmres, Some(Method::Bicg)),
        (Method::Auto, usual) => (usual, Some(Method::Gmres)),
        (named, _) => (named, None),
    };
    let most_iterations = (options.max_iterations / 2).max(LEAST_ATTEMPT_ITERATIONS);
    let mut attempts: Vec<Attempt> = Vec::new();
    for (preconditioner, limit) in preconditioners(options, first, matrix, structure, targets[0].0) {
        // Where Jacobi's trial runs out, multigrid is the remedy and f64 is not.
        let is_trial = preconditioner == Preconditioner::Jacobi && options.preconditioner == Preconditioner::Auto;
        let targets = if is_trial { &targets[..1] } else { targets };
        for &(device, precision) in targets {
            attempts.push(Attempt {
                method: first,
                preconditioner,
                device,
                precision,
                max_iterations: limit.min(most_iterations),
            });
        }
    }
    if let Some(method) = second {
        let last = attempts[attempts.len() - 1];
        for &(device, precision) in targets {
            attempts.push(Attempt { method, device, precision, ..last });
        }
    }
    attempts
}

/// The attempts in order. Once a GPU has proved faster, each attempt that suits it is made there first.
pub fn list(
    options: &SolverOptions,
    matrix: &Matrix,
    structure: &Structure,
    gpu_is_faster: bool,
) -> Result<Vec<Attempt>> {
    let mut attempts = Vec::new();
    for attempt in usual_attempts(options, matrix, structure)? {
        if gpu_is_faster {
            attempts.extend(on_gpu(options, attempt));
        }
        attempts.push(attempt);
    }
    Ok(attempts)
}

fn usual_attempts(options: &SolverOptions, matrix: &Matrix, structure: &Structure) -> Result<Vec<Attempt>> {
    check_fit(options, structure)?;
    let host = if options.device == Device::Reference { Device::Reference } else { Device::Cpu };
    let on_host = |method: Method| Attempt {
        method,
        preconditioner: Preconditioner::None,
        device: host,
        precision: Precision::F64,
        max_iterations: UNLIMITED,
    };
    if options.method != Method::Auto && !options.method.is_krylov() {
        return Ok(vec![on_host(options.method)]);
    }
    let may_factorise = options.method == Method::Auto
        && options.preconditioner == Preconditioner::Auto
        && options.device != Device::Gpu
        && (options.precision != Precision::Mixed || host == Device::Reference);
    let direct = on_host(if host == Device::Reference { Method::BandLu } else { Method::Direct });
    if may_factorise && host == Device::Cpu && favours_direct(matrix, structure) {
        return Ok([vec![direct], krylov_attempts(options, matrix, structure, &[(host, Precision::F64)])].concat());
    }
    let mut attempts = krylov_attempts(options, matrix, structure, &targets(options)?);
    if may_factorise {
        insert_direct_fallback(&mut attempts, direct, matrix.rows());
    }
    Ok(attempts)
}

/// A direct method comes soon after multigrid if the system is small enough, and otherwise last.
fn insert_direct_fallback(attempts: &mut Vec<Attempt>, direct: Attempt, rows: usize) {
    let mut place = attempts.len();
    if rows <= EARLY_FALLBACK_ROWS
        && let Some(multigrid) = attempts.iter().rposition(|attempt| attempt.preconditioner == Preconditioner::Amg)
    {
        place = multigrid + 1;
        // ILU is often at its best under the strong convection that stops multigrid, so it has a trial first.
        if let Some(next) = attempts.get_mut(place)
            && next.preconditioner == Preconditioner::Ilu
        {
            next.max_iterations = next.max_iterations.min(TRIAL_ITERATIONS);
            place += 1;
        }
    }
    attempts.insert(place, direct);
}
