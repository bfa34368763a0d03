//! A problem that has been read and checked, and the same on its mesh, ready to be solved.

use super::accuracy::{self, AccuracyOptions};
use super::answer::{Observer, SolveOptions};
use super::equation_solver::EquationSolver;
use super::pure_neumann::PureNeumann;
use super::report::{Seconds, timed};
use super::results::Requests;
use super::transient::TimeLevel;
use super::{AdaptOptions, ModeOptions, NonlinearOptions, Snapshot, Solved, System, TimeOptions, adapt};
use crate::error::{Result, refuse};
use crate::fem::{Basis, Coordinates};
use crate::mesh::locate::Location;
use crate::mesh::{Mesh, Point};
use crate::physics::{Discretised, Equation, NamedTable, Physics};
use crate::progress;
use crate::solver::{SolverOptions, Warmup};
use std::sync::Arc;

/// How to solve, as opposed to what.
#[derive(Clone)]
pub struct Settings {
    pub solver: SolverOptions,
    pub nonlinear: NonlinearOptions,
    pub time: Option<TimeOptions>,
    pub adapt: Option<AdaptOptions>,
    pub modes: Option<ModeOptions>,
    pub accuracy: AccuracyOptions,
}

impl Settings {
    /// Where the problem asks for meshes of its own choosing, if it does.
    pub fn refinement_origin(&self) -> Option<&str> {
        match (&self.adapt, self.accuracy.tolerance) {
            (Some(adapt), _) => Some(&adapt.origin),
            (None, Some(_)) => Some(&self.accuracy.origin),
            (None, None) => None,
        }
    }

    /// Refuses what `purpose` cannot do, since it needs one mesh and one answer.
    pub fn refuse_studies(&self, purpose: &str) -> Result<()> {
        if let Some(origin) = self.refinement_origin().or(self.modes.as_ref().map(|modes| modes.origin.as_str())) {
            refuse!("{origin}: {purpose} cannot go with this section; remove it, or solve the problem instead");
        }
        Ok(())
    }
}

/// A problem, read and checked.
#[derive(Clone)]
pub struct Job {
    pub title: String,
    pub mesh: Arc<Mesh>,
    pub physics: Arc<dyn Physics>,
    pub settings: Settings,
    pub requests: Arc<Requests>,
    /// Each with the place where it was written.
    pub probes: Vec<(Point, String)>,
    /// When to evaluate a harmonic solution at the probes.
    pub probe_times: Vec<f64>,
    pub notes: Vec<String>,
    /// The tables that give a note when they are read beyond their range.
    pub tables: Vec<NamedTable>,
    /// A highest or lowest value is that at the nodes. Only a check looks between them, to see how much that misses.
    pub seeks_extremes_between_nodes: bool,
    pub mesh_seconds: f64,
    /// The GPU gets ready in the background for as long as this is held.
    pub _warmup: Option<Arc<Warmup>>,
}

/// A job with its basis numbered and its probes found.
#[derive(Clone)]
pub struct Prepared {
    pub job: Job,
    pub physics: Arc<dyn Discretised>,
    pub(super) probes: Vec<(Point, Location)>,
    pub(super) notes: Vec<String>,
    pub(super) seconds: Seconds,
}

/// Whether a cell is a triangle at the polar origin, where the gradient along phi does not converge.
fn is_polar_triangle(equation: &Equation, cell: usize) -> bool {
    let mesh = equation.mesh();
    equation.coordinates == Coordinates::Polar
        && mesh.shapes[cell].is_simplex()
        && mesh.cell_points(cell).any(|point| point[0] == 0.0)
}

impl Job {
    /// The same job on another mesh.
    pub fn on(&self, mesh: Mesh) -> Self {
        Self { mesh: Arc::new(mesh), mesh_seconds: 0.0, ..self.clone() }
    }

    pub fn prepare(self) -> Result<Prepared> {
        progress::task("numbering");
        let mut seconds = Seconds { mesh: self.mesh_seconds, ..Seconds::default() };
        let physics = timed(&mut seconds.assemble, || self.physics.clone().discretise(&self.mesh))?;
        let mut probes = Vec::new();
        let mut notes = self.notes.clone();
        for (point, origin) in &self.probes {
            let location = physics.equation().space().locate_given(*point, origin)?;
            if is_polar_triangle(physics.equation(), location.cell) {
                notes.push(format!(
                    "the probe at {} is in a triangle at the polar origin, whose gradient along phi does not converge; use \
                     quadrilaterals",
                    self.mesh.show(*point)
                ));
            }
            probes.push((*point, location));
        }
        Ok(Prepared { job: self, physics, probes, notes, seconds })
    }
}

impl Prepared {
    pub(super) fn equation(&self) -> &Equation {
        self.physics.equation()
    }

    /// The number of coefficients, fixed ones included.
    pub(super) fn dofs(&self) -> usize {
        self.equation().space().len()
    }

    /// Solves the job, with all the refinement and checking that it asks for.
    pub fn solve(&self, observer: Option<Observer>) -> Result<Solved> {
        let options = &self.job.settings.accuracy;
        if let Some(tolerance) = options.tolerance {
            return accuracy::solve_to(self, tolerance, observer);
        }
        let mut solved = match &self.job.settings.adapt {
            Some(adapt) => adapt::solve(self, adapt)?,
            None => self.solve_once(SolveOptions { observer, ..SolveOptions::default() })?,
        };
        accuracy::check_if_asked(&mut solved)?;
        Ok(solved)
    }

    /// Whether the whole problem is one regular linear system.
    pub fn is_one_system(&self) -> Result<bool> {
        Ok(self.equation().space().basis != Basis::Edge
            && self.job.settings.time.is_none()
            && !self.equation().nonlinear
            && PureNeumann::of(&*self.physics)?.is_none())
    }

    /// The linear system of a steady or harmonic problem. That of a pure Neumann problem is anchored at its first unknown.
    pub fn system(&self) -> Result<System> {
        let equation = self.equation();
        self.job.settings.refuse_studies("one linear system")?;
        if self.job.settings.time.is_some() || equation.nonlinear {
            refuse!(
                "{}: a transient or nonlinear problem has no one linear system; remove [time] and whatever makes it nonlinear",
                equation.mesh().name
            );
        }
        let mut solving = EquationSolver::new(&*self.physics, &self.job.settings.solver)?;
        let mut system = solving.linear_system(&equation.lift(0.0)?, &TimeLevel::at(equation, 0.0)?.state())?;
        if let Some(row) = system.structure.anchor.take() {
            system.matrix = system.matrix.anchored(row);
        }
        Ok(system)
    }

    /// A snapshot with no coefficients yet.
    pub(super) fn blank_snapshot(&self) -> Snapshot {
        Snapshot {
            physics: self.physics.clone(),
            parts: Vec::new(),
            time: 0.0,
            rate: Vec::new(),
            given: Vec::new(),
            requests: self.job.requests.clone(),
            cell_errors: Arc::default(),
            recovery_space: Arc::default(),
        }
    }
}
