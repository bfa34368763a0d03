//! The one error type, sorted by what the user can do about it.

use serde::Serialize;
use serde_json::{Map, Value};

/// What went wrong, in the terms of the program's exit codes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// An output could not be written.
    Output,
    /// A file, a formula or an option is wrong, or the job is past a limit.
    Input,
    /// The solver stopped short, broke down or met a singular system.
    NoSolution,
    /// There is no usable GPU, or it failed.
    Gpu,
    /// A fault in wgfem itself.
    Internal,
    /// The caller asked for the work to end.
    Stopped,
}

/// Why a solver failed or gave a note. A caller that knows the physics can word the remedy for each.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cause {
    /// The matrix is singular, so the problem does not determine its answer.
    Singular,
    /// A method or preconditioner that does not pivot has met a pivot that it cannot use.
    NoPivot,
    /// The system is so ill-conditioned that f64 rounding limits the answer.
    Rounding,
    /// The equations differ too much in size, as where one material conducts almost perfectly.
    Contrast,
    /// The tolerance is below what f64 can resolve.
    ToleranceTooSmall,
    OutOfIterations,
    /// The residual has stopped falling.
    Stalled,
    /// An iteration has divided by zero, or diverged.
    Breakdown,
    TimedOut,
    OutOfMemory,
    /// There is no GPU that works, and the CPU would do.
    NoGpu,
    /// An eigenproblem's spectrum has no lower bound.
    NoLowestEigenvalue,
    /// An eigenproblem's mass matrix is not positive.
    IndefiniteMass,
    /// A nonlinear problem may have no solution, since its sources outgrow its losses.
    Runaway,
}

/// A failure, with a message that names the place and the remedy.
#[derive(Clone, Debug, thiserror::Error)]
pub struct Error {
    kind: ErrorKind,
    cause: Option<Cause>,
    statement: String,
    /// It is printed after the statement. An error that no caller rewords may have its remedy in the statement.
    remedy: Option<String>,
    measured: Vec<(&'static str, Value)>,
}

impl std::fmt::Display for Error {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match &self.remedy {
            Some(remedy) => write!(formatter, "{}; {remedy}", self.statement),
            None => formatter.write_str(&self.statement),
        }
    }
}

/// The result of anything that can fail in this crate.
pub type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    /// The kind of failure.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, cause: None, statement: message.into(), remedy: None, measured: Vec::new() }
    }

    pub(crate) fn input(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Input, message)
    }

    pub(crate) fn no_solution(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::NoSolution, message)
    }

    pub(crate) fn gpu(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Gpu, message)
    }

    /// A solver's failure, with its default remedy.
    pub(crate) fn unsolved(cause: Cause, statement: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self::no_solution(statement).caused_by(cause).with_remedy(remedy)
    }

    /// A GPU that is missing or has failed.
    pub(crate) fn no_gpu(statement: impl Into<String>) -> Self {
        Self::gpu(statement).caused_by(Cause::NoGpu).with_remedy("set `solver.device` to `cpu`")
    }

    pub(crate) fn cause(&self) -> Option<Cause> {
        self.cause
    }

    /// What happened, without the remedy.
    pub(crate) fn statement(&self) -> &str {
        &self.statement
    }

    pub(crate) fn caused_by(mut self, cause: Cause) -> Self {
        self.cause = Some(cause);
        self
    }

    /// Replaces the remedy.
    pub(crate) fn with_remedy(mut self, remedy: impl Into<String>) -> Self {
        self.remedy = Some(remedy.into());
        self
    }

    /// Replaces the remedy, if the caller has its own for this error's cause.
    pub(crate) fn with_remedies(self, remedy_for: impl Fn(Cause) -> Option<String>) -> Self {
        match self.cause.and_then(remedy_for) {
            Some(remedy) => self.with_remedy(remedy),
            None => self,
        }
    }

    /// Puts the place where it happened in front of the message.
    pub(crate) fn at(mut self, place: impl std::fmt::Display) -> Self {
        self.statement = format!("{place}: {}", self.statement);
        self
    }

    /// Keeps what was measured before the failure, for the JSON report.
    pub(crate) fn with(mut self, key: &'static str, value: impl Serialize) -> Self {
        self.measured.push((key, serde_json::to_value(value).unwrap_or_default()));
        self
    }

    pub(crate) fn to_json(&self) -> Value {
        let mut fields = Map::from_iter([("error".to_owned(), Value::from(self.to_string()))]);
        if self.kind == ErrorKind::NoSolution {
            fields.insert("converged".into(), false.into());
        }
        fields.extend(self.measured.iter().map(|(key, value)| (key.to_string(), value.clone())));
        fields.into()
    }
}

/// Returns an input error built from a format string.
macro_rules! refuse {
    ($($message:tt)*) => { return Err($crate::error::Error::input(format!($($message)*))) };
}
pub(crate) use refuse;
