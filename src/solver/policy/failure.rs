//! Turns an attempt that stopped short into an error, with its cause and a default remedy.

use super::attempts::Attempt;
use crate::error::{Cause, Error};
use crate::solver::methods::monitor::Termination;
use crate::solver::methods::remedies::{CHECK_THE_PROBLEM, USE_DIRECT};
use crate::solver::options::{Method, Precision, Preconditioner};
use crate::solver::refinement::Outcome;
use crate::solver::refinement::accuracy::{REDUCE_THE_CONTRAST, describe_contrast};
use crate::text::counted;

#[derive(Debug)]
pub struct FailedAttempt {
    pub error: Error,
    /// No other method could do better.
    pub is_final: bool,
}

impl From<Error> for FailedAttempt {
    fn from(error: Error) -> Self {
        Self { error, is_final: false }
    }
}

/// `contrast` is the ratio of the rows' sizes, if it is so large that it is the likely cause.
pub fn explain(attempt: Attempt, outcome: &Outcome, tolerance: f64, contrast: Option<f64>) -> Error {
    let mut statement = format!("{attempt} {}", outcome.end.verb());
    if !outcome.history.is_empty() {
        statement += &format!(" after {}", counted(outcome.history.len(), "iteration"));
    }
    statement += &format!(" at residual {:.2e} (tolerance {tolerance:.1e})", outcome.residual);
    if outcome.residual <= tolerance {
        statement += ", with the answer not yet settled";
    }
    let (cause, remedy) = diagnose(attempt, outcome.end);
    match contrast {
        Some(contrast) if cause != Cause::TimedOut => {
            let statement = format!("{statement}, and {}", describe_contrast(contrast));
            let remedy = if attempt.method.is_direct() {
                REDUCE_THE_CONTRAST.to_owned()
            } else {
                format!("{REDUCE_THE_CONTRAST}, or {remedy}")
            };
            Error::unsolved(Cause::Contrast, statement, remedy)
        }
        _ => Error::unsolved(cause, statement, remedy),
    }
}

fn diagnose(attempt: Attempt, end: Termination) -> (Cause, String) {
    match end {
        Termination::TimedOut => (Cause::TimedOut, "raise the time-out".to_owned()),
        _ if matches!(attempt.method, Method::Direct | Method::BandLu) => {
            (Cause::Singular, format!("the matrix is singular, so {CHECK_THE_PROBLEM}"))
        }
        _ if attempt.method.is_direct() => {
            (Cause::NoPivot, format!("the matrix is singular or needs pivoting, so try {USE_DIRECT}"))
        }
        Termination::OutOfIterations => {
            let remedy = format!("raise `solver.max_iterations`, or try {}", stronger_settings(attempt, Vec::new()));
            (Cause::OutOfIterations, remedy)
        }
        _ => {
            let mut settings = Vec::new();
            if attempt.precision == Precision::Mixed {
                settings.push("`solver.precision = \"f64\"`");
            } else if attempt.method != Method::Gmres {
                settings.push("`solver.method = \"gmres\"`");
            }
            let cause = if end == Termination::Stalled { Cause::Stalled } else { Cause::Breakdown };
            (cause, format!("try {}", stronger_settings(attempt, settings)))
        }
    }
}

/// Lists the given settings, then multigrid unless that is what failed, and then the direct method.
fn stronger_settings(attempt: Attempt, mut settings: Vec<&str>) -> String {
    if attempt.method.is_krylov() && attempt.preconditioner != Preconditioner::Amg {
        settings.push("`solver.preconditioner = \"amg\"`");
    }
    if settings.is_empty() { USE_DIRECT.to_owned() } else { format!("{} or {USE_DIRECT}", settings.join(", ")) }
}

/// The note that one attempt has failed and the next takes over.
pub fn fallback_note(failed: Attempt, error: &Error, next: Attempt) -> String {
    if error.cause() == Some(Cause::OutOfMemory) {
        format!("{failed} needs more memory than is free; fell back to {next}")
    } else {
        format!("{}; fell back to {next}", error.statement())
    }
}
