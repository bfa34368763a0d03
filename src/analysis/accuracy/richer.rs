//! Richer solves of a job, which start from an answer in hand.

use crate::analysis::answer::SolveOptions;
use crate::analysis::{Job, Prepared, Snapshot, Solved, TimeOptions};
use crate::error::{Error, Result};
use crate::fem::{Basis, transfer};
use crate::limits;
use crate::mesh::refine::halved;
use crate::mesh::simplices::split_into_simplices;
use crate::mesh::{Shape, lagrange};
use crate::solver::{Device, SolverOptions};

pub const HIGHEST_ORDER: usize = 3;
/// A cheap richer solve has this share of the answer's tolerances, so that the solver's error shows in the bars too.
const TIGHTER: f64 = 1e-2;
const TIGHTEST: f64 = 1e-11;
/// Rough costs in steady linear solves.
const COST_OF_STEP: f64 = 0.2;
const COST_OF_NONLINEARITY: f64 = 4.0;
const COST_OF_MODE: f64 = 1.0;
/// However small a system is, solving it costs as much as this many entries do.
const LEAST_ENTRIES: f64 = 2e4;
/// The memory that a solve takes for each entry of its cells' matrices.
const BYTES_PER_ENTRY: f64 = 24.0;

/// A way to lower the error of an answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Enrichment {
    HigherOrder,
    /// Of cells that have no higher order as they are.
    HigherOrderOnSimplices,
    HalvedCells,
    HalvedSteps,
}

/// How finely elements of an order resolve a singular solution, beside linear ones. Smooth ones gain far more.
fn resolution_of_order(order: usize) -> f64 {
    (order * (order + 1) / 2) as f64
}

impl Enrichment {
    /// The next in space. A higher order gains the most for its cost.
    pub fn in_space(last: &Prepared) -> Self {
        let space = last.equation().space();
        if !space.mesh.midsides.is_empty() {
            return Self::HigherOrderOnSimplices;
        }
        let has_pyramids = space.mesh.shapes.contains(&Shape::Pyramid);
        match space.basis {
            Basis::Lagrange(order)
                if order < HIGHEST_ORDER && !has_pyramids && last.job.physics.with_order(order + 1).is_some() =>
            {
                Self::HigherOrder
            }
            _ => Self::HalvedCells,
        }
    }

    /// The factor by which it raises the resolution.
    pub fn gain(self, last: &Prepared) -> f64 {
        let order = last.equation().space().order();
        match self {
            Self::HigherOrder | Self::HigherOrderOnSimplices => {
                resolution_of_order(order + 1) / resolution_of_order(order)
            }
            Self::HalvedCells | Self::HalvedSteps => 2.0,
        }
    }

    /// The entries of all the cells' matrices afterwards.
    fn entries(self, last: &Prepared) -> f64 {
        let space = last.equation().space();
        let mesh = &space.mesh;
        let cells = mesh.cell_count() as f64;
        let present = cells * (space.cells.items.len() as f64 / cells).powi(2);
        match self {
            Self::HigherOrder | Self::HigherOrderOnSimplices => {
                cells * lagrange(mesh.shapes[0], space.order() + 1).nodes.len().pow(2) as f64
            }
            Self::HalvedCells => present * f64::from(1 << mesh.dimension),
            Self::HalvedSteps => present,
        }
    }

    /// Roughly what the solve would cost, in the matrix entries of a steady linear one.
    pub fn cost(self, last: &Solved) -> f64 {
        let steps = last.run.as_ref().map_or(0, |run| run.report.steps) * if self == Self::HalvedSteps { 2 } else { 1 };
        let solves = 1.0 + COST_OF_STEP * steps as f64 + COST_OF_MODE * last.report.modes.len() as f64;
        let iterations = if last.prepared.equation().nonlinear { COST_OF_NONLINEARITY } else { 1.0 };
        (self.entries(&last.prepared) + LEAST_ENTRIES) * solves * iterations
    }

    /// Applies it to a job that is on the mesh of `last`, and is like that in its elements.
    pub fn apply(self, mut job: Job, last: &Prepared) -> Result<Successor> {
        let bytes = BYTES_PER_ENTRY * self.entries(last) * last.equation().parts() as f64;
        limits::check_memory(bytes, "a finer solve", "use a machine with more, or a coarser mesh")?;
        let mut parents = None;
        match self {
            Self::HigherOrder => {}
            Self::HigherOrderOnSimplices => {
                let split = split_into_simplices(&job.mesh)
                    .ok_or_else(|| Error::input("the cells are too distorted to split"))?;
                parents = Some(split.parents);
                job = job.on(split.mesh);
            }
            Self::HalvedCells => {
                let finer = halved(&job.mesh)?;
                parents = Some(finer.parents);
                job = job.on(finer.mesh);
            }
            Self::HalvedSteps => job.settings.time.iter_mut().for_each(TimeOptions::halve_steps),
        }
        if matches!(self, Self::HigherOrder | Self::HigherOrderOnSimplices) {
            job = with_order(job, last.equation().space().order() + 1);
        }
        Ok(Successor { prepared: job.prepare()?, parents })
    }
}

/// The same job with plain elements of this order, if its physics has any.
pub fn with_order(job: Job, order: usize) -> Job {
    Job { physics: job.physics.with_order(order).unwrap_or(job.physics), ..job }
}

/// A job that follows on from an answer.
pub struct Successor {
    pub prepared: Prepared,
    /// For each of its cells, the answer's cell that holds it. `None` if the mesh is the same.
    pub parents: Option<Vec<usize>>,
}

impl Successor {
    /// The coefficients of an earlier solution in this job's space.
    pub fn coefficients_of(&self, earlier: &Snapshot) -> Vec<Vec<f64>> {
        let space = self.prepared.equation().space();
        if let Some(parents) = &self.parents {
            return earlier.coefficients_from_parents(space, |cell| Some(parents[cell]));
        }
        let by_table = earlier.parts.iter().map(|part| transfer::to_order(earlier.space(), space, part));
        by_table.collect::<Option<Vec<Vec<f64>>>>().unwrap_or_else(|| earlier.coefficients_in(space))
    }

    /// Solves it, from the `earlier` answer where a first guess is of any use.
    pub fn solve(&self, earlier: &Solved, solve_options: SolveOptions) -> Result<Solved> {
        let takes_guess = earlier.run.is_none() && earlier.report.modes.is_empty();
        let guess = takes_guess.then(|| self.coefficients_of(&earlier.snapshot));
        self.prepared.solve_once(SolveOptions { guess, ..solve_options })
    }
}

/// The job of `solved` as a check solves it: with the steps that it took, and with the solver left to choose, since what
/// suits the user's elements may not suit richer ones.
pub fn job_for_check(solved: &Solved, enrichment: Enrichment, is_cheap: bool) -> Job {
    let seeks_extremes_between_nodes = enrichment != Enrichment::HalvedSteps;
    let mut job = Job { seeks_extremes_between_nodes, mesh_seconds: 0.0, _warmup: None, ..solved.prepared.job.clone() };
    let settings = &mut job.settings;

    let device = match settings.solver.device {
        Device::Auto | Device::Gpu if settings.accuracy.asks_for_bars() => Device::Auto,
        _ => Device::Cpu,
    };
    let usual = SolverOptions::default();
    let tolerance_after = |given: f64| {
        let capped = given.min(usual.tolerance);
        if is_cheap { (TIGHTER * capped).max(TIGHTEST).min(capped) } else { capped }
    };
    let tolerance = tolerance_after(settings.solver.tolerance);
    settings.solver = SolverOptions { device, tolerance, deadline: settings.solver.deadline, ..usual };
    let nonlinear = &mut settings.nonlinear;
    let is_from_guess = nonlinear.newton && settings.time.is_none();
    nonlinear.tolerance =
        if is_from_guess { tolerance_after(nonlinear.tolerance) } else { nonlinear.tolerance.min(usual.tolerance) };
    if let (Some(time), Some(run)) = (&mut settings.time, &solved.run)
        && time.tolerance.is_some()
    {
        *time = time.with_ends(&run.chosen_ends);
    }
    job
}
