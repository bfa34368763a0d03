//! Default remedies that several failures share. They name solver settings, and nothing of any physics.

use crate::error::{Cause, Result};
use crate::limits;

pub const USE_DIRECT: &str = "`solver.method = \"direct\"`";
pub const CHECK_THE_PROBLEM: &str = "check that the problem determines its answer";

/// Refuses a set-up that cannot fit in the memory that is free.
pub fn check_memory(bytes: f64, what: &str, remedy: &str) -> Result<()> {
    limits::check_memory(bytes, what, remedy).map_err(|error| error.caused_by(Cause::OutOfMemory))
}
