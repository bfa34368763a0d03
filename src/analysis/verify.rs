//! Checks an answer against the plain reference.

use super::answer::SolveOptions;
use super::report::Verification;
use super::{Settings, Solved, System, variation};
use crate::error::{Error, Result};
use crate::progress;
use crate::solver::SolverOptions;
use crate::sparse::{norm, relative_difference};

impl Solved {
    /// Solves again on the plain reference, and compares.
    pub fn verify(&self) -> Result<Verification> {
        progress::report(progress::Level::Run, || "verifying".into());
        let prepared = &self.prepared;
        let Settings { solver, nonlinear, modes, .. } = &prepared.job.settings;
        let tolerance = solver.tolerance.max(if prepared.equation().nonlinear { nonlinear.tolerance } else { 0.0 });
        let settings = |options: &SolverOptions| Settings { solver: options.clone(), ..prepared.job.settings.clone() };
        if let Some(modes) = modes {
            // The shapes of a repeated eigenvalue are not unique.
            let found: Vec<f64> = self.report.modes.iter().map(|mode| mode.eigenvalue).collect();
            return verify(&found, 1.0, tolerance, solver, |options| {
                Ok(prepared.eigenpairs(&settings(options), modes)?.0.iter().map(|pair| pair.value).collect())
            });
        }
        let u = &self.snapshot.parts[0];
        let gain = (norm(u) / variation::norm_about_level(prepared.equation(), u)).max(1.0);
        verify(&prepared.physics.comparable(&self.snapshot.parts)?, gain, tolerance, solver, |options| {
            let (answer, _) = prepared.answer(
                &settings(options),
                SolveOptions { skips_notes: true, ..SolveOptions::default() },
                None,
            );
            prepared.physics.comparable(&answer?.snapshot.parts)
        })
    }
}

impl System {
    pub fn verify(&self, x: &[f64], options: &SolverOptions) -> Result<Verification> {
        verify(x, 1.0, options.tolerance, options, |options| self.solve(options).0)
    }
}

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
