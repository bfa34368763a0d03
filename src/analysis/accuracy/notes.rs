//! Puts a check's bars into the report, with notes on those that a reader must not miss.

use super::AccuracyReport;
use super::check::Estimate;
use crate::analysis::Solved;
use crate::error::Error;
use crate::mesh::rim::looks_curved;

/// A bar is wide beyond this share of its figure's size.
const WIDE: f64 = 0.05;
const MOST_NAMES: usize = 24;

pub fn percent(share: f64) -> String {
    let rounded: f64 = format!("{:.1e}", 100.0 * share).parse().unwrap_or_default();
    format!("{rounded}%")
}

pub fn listed(names: &[String]) -> String {
    let shown = names[..names.len().min(MOST_NAMES)].join(", ");
    if names.len() > MOST_NAMES { format!("{shown} and {} more", names.len() - MOST_NAMES) } else { shown }
}

/// `without_limit` are the entries that refinement has shown to have no limit. Those that are `unmet` have a note of their own.
pub fn add_bars(solved: &mut Solved, estimate: &Estimate, without_limit: &[usize], unmet: &[usize]) {
    let mut wide = Vec::new();
    let mut moving = Vec::new();
    let mut unbounded = Vec::new();
    for (index, entry, size) in estimate.sized() {
        let share = estimate.share(entry, size);
        if without_limit.contains(&index) {
            unbounded.push(entry.name());
        } else if entry.is_prominent && share > WIDE && estimate.diverges(entry, size) {
            moving.push(entry.name());
        } else if entry.is_prominent && share > WIDE && !unmet.contains(&index) {
            wide.push(format!(
                "{} ({})",
                entry.name(),
                if share < 10.0 { percent(share) } else { "over 1000%".to_owned() }
            ));
        }
    }
    let options = &solved.prepared.job.settings.accuracy;
    let notes = &mut solved.report.notes;
    let was_asked_for = options.asks_for_bars();
    // A user who has not asked for bars may care for the field, which they do not cover.
    let shares: Vec<f64> = estimate.sized().map(|(_, entry, size)| estimate.share(entry, size)).collect();
    if was_asked_for && !shares.is_empty() && shares.iter().all(|&share| share <= WIDE) {
        notes.retain(|note| !solved.resolution_notes.contains(note));
    }
    if !wide.is_empty() {
        let remedy = match options.tolerance {
            None => "; use finer cells or steps, or let `accuracy.tolerance` (`--accuracy 1%`) choose them",
            Some(_) => "",
        };
        notes.push(format!("the error bar is over {} of its figure for {}{remedy}", percent(WIDE), listed(&wide)));
    }
    if !moving.is_empty() {
        notes.push(format!(
            "refinement does not converge for {}, so the error bar is a guess; either the mesh is far too coarse, or there is no \
             limit, as for the peak field at a sharp corner or the value at a point source",
            listed(&moving)
        ));
    }
    if !unbounded.is_empty() {
        notes.push(format!(
            "refinement does not converge for {}, which seems to have no limit, as the peak field at a sharp corner has none; the \
             value and its error bar depend on the mesh, so round the corner or ask for a mean over a small region",
            listed(&unbounded)
        ));
    }
    if was_asked_for && looks_curved(&solved.prepared.job.mesh) {
        notes.push(
            "a boundary looks curved, and the error bars leave out how far the mesh's straight facets miss it; in Gmsh, set \
             Mesh.ElementOrder = 2"
                .to_owned(),
        );
    }
    let bars: Vec<f64> = estimate.errors.iter().map(|error| error.width()).collect();
    solved.report.accuracy =
        Some(AccuracyReport { errors: estimate.figures.tree_of(&bars), was_asked_for, ..AccuracyReport::default() });
}

pub fn add_failure(solved: &mut Solved, error: &Error) {
    let reason = if solved.prepared.job.settings.solver.deadline.passed() {
        "the check was stopped".to_owned()
    } else {
        format!("a finer solve failed: {error}")
    };
    solved.report.notes.push(format!("there are no error bars, since {reason}"));
    solved.report.accuracy = Some(AccuracyReport { failure: Some(reason), ..AccuracyReport::default() });
}
