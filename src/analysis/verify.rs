//! Checks an answer against the plain reference.

use super::report::Verification;
use crate::error::{Error, Result};
use crate::solver::SolverOptions;
use crate::sparse::relative_difference;

/// `solve` gives the reference's answer under the options that it is handed. `tolerance` is the one that `answer` met.
/// `gain` is the size of the answer over its variation, against which the difference is measured.
pub fn verify(
    answer: &[f64],
    gain: f64,
    tolerance: f64,
    options: &SolverOptions,
    solve: impl Fn(&SolverOptions) -> Result<Vec<f64>>,
) -> Result<Verification> {
    // Two answers that both meet a tolerance on the residual may differ by that times the condition number.
    let allowed = (1e4 * tolerance).clamp(1e-9, 0.1);
    let mut options = options.for_verification();
    let mut difference =
        gain * relative_difference(answer, &solve(&options).map_err(|error| error.at("the reference"))?);
    // On an ill-conditioned system the error may be the reference's own.
    while difference > allowed && options.tolerance > 1e-13 {
        options.tolerance *= 1e-2;
        let Ok(reference) = solve(&options) else { break };
        difference = gain * relative_difference(answer, &reference);
    }
    if difference <= allowed {
        return Ok(Verification { difference });
    }
    let advice = "the system is ill-conditioned or singular, so lower `--tolerance` or use `--solver direct`";
    let message =
        format!("the reference's answer differs by {difference:.1e}, more than the {allowed:.0e} allowed; {advice}");
    Err(Error::no_solution(message).with("verify", Verification { difference }))
}
