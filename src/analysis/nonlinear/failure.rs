//! Why a nonlinear iteration failed, and what to try.

use super::NonlinearOptions;
use super::stopping::Verdict;
use crate::error::{Cause, Error};
use crate::text::counted;

/// The residuals that a message shows.
const SHOWN: usize = 8;

pub enum Failure {
    Stopped(Verdict),
    LinearSolver(Error),
    OutOfRange(Error),
    /// With the estimated error at the rounding floor.
    Rounding(f64),
}

impl Failure {
    fn describe(&self) -> String {
        match self {
            Self::Stopped(Verdict::Diverged) => "diverged".to_owned(),
            Self::Stopped(Verdict::Stagnated) => "stagnated".to_owned(),
            Self::Stopped(_) => "did not converge".to_owned(),
            Self::LinearSolver(error) => format!("met a linear system that it could not solve ({})", error.statement()),
            Self::OutOfRange(error) => format!("diverged out of the range of its formulas ({error})"),
            Self::Rounding(error) => {
                format!("stalled on rounding, with an error in u of about {error:.0e} of its variation,")
            }
        }
    }
}

/// `history` holds the relative residuals. `evidence` is what has been seen that speaks against there being a solution.
pub fn explain(failure: &Failure, options: &NonlinearOptions, history: &[f64], evidence: Option<&str>) -> Error {
    let last: Vec<String> =
        history[history.len().saturating_sub(SHOWN)..].iter().map(|residual| format!("{residual:.2e}")).collect();
    let statement = format!(
        "{} {} after {}; its last residuals were {} (tolerance {:.1e})",
        options.name(),
        failure.describe(),
        counted(history.len() - 1, "iteration"),
        last.join(", "),
        options.tolerance
    );
    if let Failure::Rounding(_) = failure {
        return Error::unsolved(Cause::Contrast, statement, "lower the contrast between the materials");
    }
    if history[history.len() - 1] <= options.tolerance {
        let remedy = "the equations of the larger cells are still unmet, so try the other `nonlinear.method` or a better \
                      `nonlinear.initial`";
        return Error::unsolved(Cause::Stalled, statement, remedy);
    }
    if let Some(evidence) = evidence {
        let statement = format!("{statement}; there may be no solution, since {evidence}");
        return Error::unsolved(Cause::Runaway, statement, "check the data");
    }
    let remedy = if options.relaxation.is_some() {
        "try `nonlinear.relaxation = \"auto\"`, a better `nonlinear.initial` or more `nonlinear.max_iterations`"
    } else if !options.newton {
        "try `nonlinear.method = \"newton\"` or a better `nonlinear.initial`"
    } else {
        "try a better `nonlinear.initial` or more `nonlinear.max_iterations`, and smooth any jump of a formula in u"
    };
    Error::unsolved(Cause::OutOfIterations, statement, remedy)
}
