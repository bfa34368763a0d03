//! What a solve reports. The fields' names are those of `--json`.

use super::accuracy::AccuracyReport;
use super::results::PhysicalFigure;
use crate::fem::{Errors, Norms};
use crate::physics::Words;
use crate::solver::SolverReport;
use crate::sparse::{C64, NumberKind};
use serde::Serialize;
use serde::ser::SerializeMap;
use std::time::Instant;

/// A value of the solution, or of something linear in it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(untagged)]
#[non_exhaustive]
pub enum Quantity {
    /// In a steady or transient problem.
    Real(f64),
    /// In a harmonic problem: `sin * sin(omega t) + cos * cos(omega t)`.
    Harmonic {
        /// The part in phase with `sin(omega t)`.
        sin: f64,
        /// The part in phase with `cos(omega t)`.
        cos: f64,
    },
}

impl Quantity {
    pub(crate) fn new(field: NumberKind, value: C64) -> Self {
        // Adding zero turns -0 into 0.
        if field == NumberKind::Real {
            Self::Real(value.re + 0.0)
        } else {
            Self::Harmonic { sin: value.re + 0.0, cos: value.im + 0.0 }
        }
    }

    /// The value itself, or of a harmonic quantity the sin part.
    pub fn value(self) -> f64 {
        self.complex().re
    }

    /// Its largest magnitude over time.
    pub fn amplitude(self) -> f64 {
        self.complex().norm()
    }

    /// The angle in radians for which it is `amplitude * sin(omega t + phase)`.
    pub fn phase(self) -> f64 {
        self.complex().arg()
    }

    /// Its value when `omega t` is this angle.
    pub fn at_angle(self, angle: f64) -> f64 {
        match self {
            Self::Real(value) => value,
            Self::Harmonic { sin, cos } => sin * angle.sin() + cos * angle.cos(),
        }
    }

    pub(crate) fn complex(self) -> C64 {
        match self {
            Self::Real(value) => value.into(),
            Self::Harmonic { sin, cos } => C64::new(sin, cos),
        }
    }
}

/// The value of a result or a field.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(untagged)]
#[non_exhaustive]
pub enum Figure {
    /// One number.
    Real(f64),
    /// A function of time in a harmonic problem, by its average and first harmonic.
    Periodic {
        /// The average over a period.
        mean: f64,
        /// The part in phase with `sin(omega t)`.
        sin: f64,
        /// The part in phase with `cos(omega t)`.
        cos: f64,
    },
}

impl Figure {
    /// Adding zero turns -0 into 0.
    pub(crate) fn real(value: f64) -> Self {
        Self::Real(value + 0.0)
    }

    pub(crate) fn periodic([mean, sin, cos]: [f64; 3]) -> Self {
        Self::Periodic { mean: mean + 0.0, sin: sin + 0.0, cos: cos + 0.0 }
    }

    /// The number itself, or the average.
    pub fn value(self) -> f64 {
        match self {
            Self::Real(value) | Self::Periodic { mean: value, .. } => value,
        }
    }

    pub(crate) fn is_finite(self) -> bool {
        match self {
            Self::Real(value) => value.is_finite(),
            Self::Periodic { mean, sin, cos } => (mean + sin + cos).is_finite(),
        }
    }
}

/// A field's one value, or its components.
#[derive(Clone, Debug, Serialize)]
#[serde(untagged)]
pub enum Components<T> {
    One(T),
    Several(Vec<T>),
}

impl<T: Copy> Components<T> {
    pub fn new(values: Vec<T>, is_vector: bool) -> Self {
        if is_vector { Self::Several(values) } else { Self::One(values[0]) }
    }

    pub fn all(&self) -> &[T] {
        match self {
            Self::One(value) => std::slice::from_ref(value),
            Self::Several(values) => values,
        }
    }
}

/// The solution at a point.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Probe {
    /// The point.
    pub at: Vec<f64>,
    /// The value. In 3D magnetics, which has no scalar potential, it is the length of B.
    pub u: Quantity,
    /// The gradient's physical components; none in 3D magnetics.
    pub grad: Vec<Quantity>,
    pub(crate) oscillation: Option<Oscillation>,
    /// The physics' own fields, each with its unit.
    pub(crate) physical: Vec<(String, Components<Quantity>, &'static str)>,
    pub(crate) fields: Vec<(String, Components<Figure>)>,
}

impl Probe {
    /// The components of a `[field]`.
    pub fn field(&self, name: &str) -> Option<&[Figure]> {
        self.fields.iter().find(|field| field.0 == name).map(|field| field.1.all())
    }

    /// The components of `B`, `H` or `J`, in a magnetic problem.
    pub fn magnetic(&self, name: &str) -> Option<&[Quantity]> {
        self.physical.iter().find(|field| field.0 == name).map(|field| field.1.all())
    }
}

impl Serialize for Probe {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("at", &self.at)?;
        if !self.grad.is_empty() {
            map.serialize_entry("u", &self.u)?;
            map.serialize_entry("grad", &self.grad)?;
        }
        if let Some(Oscillation { amplitude, phase, times }) = &self.oscillation {
            map.serialize_entry("amplitude", amplitude)?;
            map.serialize_entry("phase", phase)?;
            if !times.is_empty() {
                map.serialize_entry("times", times)?;
            }
        }
        self.physical.iter().try_for_each(|(name, values, _)| map.serialize_entry(name, values))?;
        if !self.fields.is_empty() {
            map.serialize_entry("fields", &Named(&self.fields))?;
        }
        map.end()
    }
}

/// Pairs that serialise as an object.
#[derive(Serialize)]
struct Named<'a, T: Serialize>(#[serde(serialize_with = "as_object")] &'a [(String, T)]);

/// The lowest and highest value at the nodes; of the amplitude in a harmonic problem.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Range {
    /// The lowest.
    pub min: f64,
    /// The highest.
    pub max: f64,
    /// A node that has the lowest.
    pub min_at: Vec<f64>,
    /// A node that has the highest.
    pub max_at: Vec<f64>,
}

/// A capacitance, conductance or thermal coupling matrix.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Terminals {
    /// The boundaries, as `output.terminals` lists them.
    pub names: Vec<String>,
    /// Entry `[i][j]` is the inflow through `i` with `j` at 1 and all other data zero.
    pub matrix: Vec<Vec<f64>>,
}

#[derive(Clone, Debug)]
pub struct Oscillation {
    pub amplitude: f64,
    pub phase: f64,
    pub times: Vec<ProbeAtTime>,
}

/// A harmonic solution at one of `output.times`.
#[derive(Clone, Debug, Serialize)]
pub struct ProbeAtTime {
    pub t: f64,
    pub u: f64,
    pub grad: Vec<f64>,
}

/// Wall-clock time by stage.
#[derive(Clone, Copy, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Seconds {
    /// Reading the problem, and reading or building the mesh.
    pub mesh: f64,
    /// Numbering, the portrait and the local matrices.
    pub assemble: f64,
    /// Factorisations, preconditioners and uploads.
    pub setup: f64,
    /// Waiting for GPU kernels to compile.
    pub compile: f64,
    /// Iterations and substitutions.
    pub solve: f64,
    /// The further solves that gave the error bars.
    pub check: f64,
    /// All of these, and the report.
    pub total: f64,
}

impl Seconds {
    /// With a solve that began at `started`, of which `assembly` seconds went into assembling.
    pub(crate) fn with_solver(self, solver: &SolverReport, started: Instant, assembly: f64) -> Self {
        Self {
            assemble: self.assemble + assembly,
            setup: solver.setup_seconds,
            compile: solver.compile_seconds(),
            solve: solver.solve_seconds - solver.compile_seconds(),
            total: self.mesh + self.assemble + started.elapsed().as_secs_f64(),
            ..self
        }
    }

    /// Adds the stages of an earlier solve on another mesh.
    pub(crate) fn add_stages(&mut self, earlier: &Self) {
        self.assemble += earlier.assemble;
        self.setup += earlier.setup;
        self.compile += earlier.compile;
        self.solve += earlier.solve;
        self.check += earlier.check;
    }
}

/// Runs `work` and adds the time that it took.
pub fn timed<T>(seconds: &mut f64, work: impl FnOnce() -> T) -> T {
    let started = Instant::now();
    let result = work();
    *seconds += started.elapsed().as_secs_f64();
    result
}

/// How the nonlinear iteration went.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct NonlinearReport {
    /// `newton` or `picard`.
    pub method: &'static str,
    /// The most iterations that any one time step took.
    pub iterations: usize,
    /// Iterations over all steps.
    pub total_iterations: usize,
    /// The relative residual before each iteration of the last step, and after the last.
    pub history: Vec<f64>,
}

#[derive(Clone, Debug, Serialize)]
pub struct TimeReport {
    pub scheme: &'static str,
    /// Those taken.
    pub steps: usize,
    /// Those tried again shorter.
    pub rejected: usize,
    pub end: f64,
}

/// How the mesh was refined.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct AdaptReport {
    /// Whether the estimate meets the tolerance.
    pub reached: bool,
    /// The last mesh's relative error in the energy norm.
    pub estimate: f64,
    /// Each mesh in turn.
    pub steps: Vec<AdaptStep>,
}

/// One mesh of an adaptive solve.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct AdaptStep {
    /// Its basis functions.
    pub dofs: usize,
    /// Its relative error in the energy norm.
    pub estimate: f64,
    /// Each `[result]` on it.
    #[serde(serialize_with = "as_object", skip_serializing_if = "Vec::is_empty")]
    pub results: Vec<(String, Figure)>,
}

/// One eigenvalue.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Mode {
    /// The square of the angular frequency, or the rate of decay.
    pub eigenvalue: f64,
    /// The eigenvalue's root over 2 pi.
    pub frequency: f64,
    /// The relative residual, recomputed in f64.
    pub residual: f64,
    /// Each `[result]`, on the mode whose largest value is 1.
    #[serde(serialize_with = "as_object", skip_serializing_if = "Vec::is_empty")]
    pub results: Vec<(String, Figure)>,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Verification {
    pub difference: f64,
}

/// The results of a solve. It serialises to the object that `wgfem solve --json` prints.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// The problem's title.
    pub title: String,
    pub(crate) converged: bool,
    #[serde(skip)]
    pub(crate) words: Words,
    /// The mesh's dimension.
    pub dimension: usize,
    /// The mesh's nodes.
    pub nodes: usize,
    /// The mesh's cells.
    pub cells: usize,
    /// Basis functions, fixed ones included. A sin/cos pair counts once.
    pub dofs: usize,
    /// The linear solver.
    #[serde(serialize_with = "SolverReport::serialize_as_run")]
    pub solver: SolverReport,
    /// Present for a nonlinear problem.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub nonlinear: Option<NonlinearReport>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) time: Option<TimeReport>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) verify: Option<Verification>,
    /// At `output.probes`.
    pub probes: Vec<Probe>,
    /// The integral of the solution.
    pub integral: Quantity,
    /// The integral of `lambda du/dn` over each named boundary, and over the whole outer one as `all`.
    #[serde(serialize_with = "as_object")]
    pub fluxes: Vec<(String, Quantity)>,
    /// The solution's lowest and highest value.
    pub range: Range,
    /// Each `[result]`.
    #[serde(serialize_with = "as_object", skip_serializing_if = "Vec::is_empty")]
    pub results: Vec<(String, Figure)>,
    /// They stand under the name of their physics.
    #[serde(flatten, serialize_with = "PhysicalFigure::as_tree")]
    pub(crate) totals: Vec<PhysicalFigure>,
    /// Present if the answer was checked, or was to be.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub accuracy: Option<AccuracyReport>,
    /// The job was too large to be checked without being asked.
    #[serde(skip)]
    pub(crate) suggests_check: bool,
    /// Present with `[adapt]`. The rest of the report is of the last mesh.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub adapt: Option<AdaptReport>,
    /// With `[modes]`, ascending. The rest of the report is of the first.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub modes: Vec<Mode>,
    /// The value of each floating conductor.
    #[serde(serialize_with = "as_object", skip_serializing_if = "Vec::is_empty")]
    pub floating: Vec<(String, Quantity)>,
    /// Present where `output.terminals` is given.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub terminals: Option<Terminals>,
    /// The solution's norms.
    pub norms: Norms,
    /// Present where `exact` is given.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub errors: Option<Errors>,
    /// What the user should know about this answer.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub notes: Vec<String>,
    /// Time spent.
    pub seconds: Seconds,
}

impl Report {
    /// A total of the physics, by its dotted path in the report, such as `magnetics.energy`.
    pub(crate) fn total(&self, path: &str) -> Option<Quantity> {
        self.totals.iter().find(|figure| figure.dotted_path() == path).map(|figure| figure.value)
    }

    /// What was solved for, as opposed to how.
    pub(crate) fn figures(&self) -> serde_json::Value {
        let physics = self.totals.first().map(|total| total.path[0].as_str());
        let keys = ["results"].into_iter().chain(physics).chain(["modes", "floating", "terminals", "fluxes", "probes"]);
        let mut whole = serde_json::json!(self);
        keys.filter_map(|key| Some((key, whole.get_mut(key)?.take()))).collect()
    }
}

pub fn as_object<T: Serialize, S: serde::Serializer>(pairs: &[(String, T)], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_map(pairs.iter().map(|(key, value)| (key, value)))
}

/// Each number in a part of a report, with its dotted path.
pub fn numbers_in(value: &serde_json::Value) -> Vec<(String, f64)> {
    let children: Vec<(String, &serde_json::Value)> = match value {
        serde_json::Value::Object(entries) => entries.iter().map(|(key, child)| (key.clone(), child)).collect(),
        serde_json::Value::Array(items) => {
            items.iter().enumerate().map(|(index, child)| (index.to_string(), child)).collect()
        }
        leaf => return Vec::from_iter(leaf.as_f64().map(|number| (String::new(), number))),
    };
    let below = |(key, child): (String, _)| {
        numbers_in(child)
            .into_iter()
            .map(move |(path, number)| (if path.is_empty() { key.clone() } else { format!("{key}.{path}") }, number))
    };
    children.into_iter().flat_map(below).collect()
}
