//! What the solver tells of its work.

use super::options::{Configuration, Device, Method, Precision, Preconditioner};
use crate::backend::gpu::GpuUsage;
use crate::error::Cause;
use serde::Serialize;

/// What really ran, and how it went. Counts are totals over all the linear systems of a run.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct SolverReport {
    /// The method that gave the answer.
    pub method: Method,
    /// Its preconditioner.
    pub preconditioner: Preconditioner,
    /// Its device.
    pub device: Device,
    /// Why `auto` chose that device.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub device_reason: Option<String>,
    /// Whether there was a GPU to choose, which makes the reason worth showing.
    #[serde(skip)]
    pub(crate) had_choice_of_device: bool,
    /// Its precision.
    pub precision: Precision,
    /// Iterations, those of abandoned attempts included. A direct method takes none.
    pub iterations: usize,
    /// The true `|b - Ax| / |b|` in f64, of the last system.
    pub residual: f64,
    /// Linear systems solved.
    pub solves: usize,
    /// Factorisations and preconditioner set-ups.
    pub setups: usize,
    /// Present if rounding kept a residual above the tolerance, or limits the answer's accuracy.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rounding: Option<RoundingReport>,
    /// What the GPU did, if one was used.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub gpu: Option<GpuUsage>,
    /// Fall-backs, pivot shifts and settings that did not apply.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub notes: Vec<String>,
    /// The index of each note that has a cause, with that cause.
    #[serde(skip)]
    pub(crate) note_causes: Vec<(usize, Cause)>,
    /// Present if another program solved. It then stands for the method, preconditioner and device above.
    #[serde(skip)]
    pub external: Option<ExternalSolver>,
    /// What the entries of the last residual sum to.
    #[serde(skip)]
    pub(crate) net_residual: f64,
    /// The relative residual after each iteration on the last system.
    #[serde(skip)]
    pub(crate) history: Vec<f64>,
    #[serde(skip)]
    pub(crate) setup_seconds: f64,
    #[serde(skip)]
    pub(crate) solve_seconds: f64,
    /// The most memory that the matrix and the solver held.
    #[serde(skip)]
    pub(crate) bytes: usize,
}

/// How far f64 rounding limits an answer. Of several systems, this is the one with the largest error.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct RoundingReport {
    /// The relative residual that was reached.
    pub floor: f64,
    /// The estimated error of the answer, relative to its largest value.
    pub error: f64,
}

/// What the solver of another program did. Start from the default and set what you know.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct ExternalSolver {
    /// The program.
    pub device: String,
    /// Its method.
    pub method: String,
    /// Its preconditioner.
    pub preconditioner: String,
    /// The processes that it ran on.
    pub ranks: usize,
    /// Over all right-hand sides.
    pub iterations: usize,
    /// The largest true `|b - Ax| / |b|`.
    pub residual: f64,
    /// Factorisations and preconditioner set-ups.
    pub setups: usize,
    /// The size of the sum of the entries of `b - Ax`, for the first right-hand side.
    #[serde(skip)]
    pub net_residual: f64,
    /// The answer's estimated relative error, if rounding limits it.
    #[serde(skip)]
    pub rounding_error: Option<f64>,
    /// Spent on set-ups.
    #[serde(skip)]
    pub setup_seconds: f64,
    /// Spent on iterations.
    #[serde(skip)]
    pub solve_seconds: f64,
    /// What the user should know.
    #[serde(skip)]
    pub notes: Vec<String>,
}

impl SolverReport {
    pub(crate) fn of_external(external: ExternalSolver, solves: usize) -> Self {
        Self {
            precision: Precision::F64,
            iterations: external.iterations,
            residual: external.residual,
            solves,
            setups: external.setups,
            rounding: external.rounding_error.map(|error| RoundingReport { floor: external.residual, error }),
            notes: external.notes.clone(),
            net_residual: external.net_residual,
            setup_seconds: external.setup_seconds,
            solve_seconds: external.solve_seconds,
            external: Some(external),
            ..Self::default()
        }
    }

    /// By how much the last residual leaves the fluxes out of balance.
    pub(crate) fn flux_error(&self) -> f64 {
        /// A relative residual below this is rounding, and says nothing about the fluxes.
        const ROUNDING: f64 = 1e-13;
        if self.residual > ROUNDING { self.net_residual } else { 0.0 }
    }

    /// With an external solver's names in place of ours.
    pub(crate) fn serialize_as_run<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Some(external) = &self.external else { return self.serialize(serializer) };
        let mut fields = serde_json::json!(self);
        for (key, value) in serde_json::json!(external).as_object().into_iter().flatten() {
            fields[key] = value.clone();
        }
        fields.serialize(serializer)
    }

    /// Adds the caller's own remedy to each note for whose cause it has one.
    pub(crate) fn add_remedies(&mut self, remedy_for: impl Fn(Cause) -> Option<String>) {
        for (index, cause) in std::mem::take(&mut self.note_causes) {
            if let (Some(note), Some(remedy)) = (self.notes.get_mut(index), remedy_for(cause)) {
                *note = format!("{note}; {remedy}");
            }
        }
    }

    pub(super) fn note(&mut self, note: String) {
        self.note_with_cause(note, None);
    }

    /// Leaves the note out if it is a repeat, or if there are many already.
    pub(super) fn note_with_cause(&mut self, note: String, cause: Option<Cause>) {
        const MOST_NOTES: usize = 8;
        if self.notes.len() < MOST_NOTES && !self.notes.contains(&note) {
            self.add_note(note, cause);
        }
    }

    /// Adds a note that must never be left out.
    pub(super) fn add_note(&mut self, note: String, cause: Option<Cause>) {
        if let Some(cause) = cause {
            self.note_causes.push((self.notes.len(), cause));
        }
        self.notes.push(note);
    }

    pub(super) fn clear_notes(&mut self) {
        self.notes.clear();
        self.note_causes.clear();
    }

    pub(super) fn set_configuration(&mut self, configuration: Configuration) {
        self.method = configuration.method;
        self.preconditioner = configuration.preconditioner;
        self.device = configuration.device;
        self.precision = configuration.precision;
    }

    pub(super) fn gpu_usage(&mut self) -> &mut GpuUsage {
        self.gpu.get_or_insert_default()
    }

    pub(super) fn add_gpu_usage(&mut self, usage: &GpuUsage) {
        self.gpu_usage().add(usage);
    }

    /// The part of `solve_seconds` that was spent waiting for kernels to compile.
    pub(crate) fn compile_seconds(&self) -> f64 {
        self.gpu.as_ref().map_or(0.0, |gpu| gpu.compile_seconds.min(self.solve_seconds).max(0.0))
    }
}
