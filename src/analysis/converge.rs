//! Errors and observed orders on nested meshes.

use super::{Job, Snapshot, Solved};
use crate::error::{Result, refuse};
use crate::fem::Errors;
use crate::progress::{self, Level as Activity};
use serde::Serialize;
use serde_json::Value;

#[derive(Serialize)]
pub struct Level {
    pub cells: usize,
    pub dofs: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub steps: Option<usize>,
    pub errors: Errors,
    pub orders: Orders,
    /// The results, fluxes and probes, as a solve reports them.
    #[serde(flatten)]
    pub figures: Value,
    pub seconds: f64,
}

/// Null where there is nothing yet to compare with, or no error to speak of.
#[derive(Clone, Copy, Default, Serialize)]
pub struct Orders {
    pub l2: Option<f64>,
    pub h1: Option<f64>,
    pub max: Option<f64>,
    pub nodal: Option<f64>,
}

#[derive(Serialize)]
pub struct Study {
    pub title: String,
    /// The errors are estimated from successive levels, for want of `exact`.
    pub estimated: bool,
    pub levels: Vec<Level>,
    /// The figures' limits.
    pub extrapolated: Value,
    #[serde(skip)]
    pub finest: Option<Snapshot>,
}

impl Errors {
    pub(crate) fn to_array(self) -> [f64; 4] {
        [self.l2, self.h1, self.max, self.nodal]
    }
}

impl Orders {
    pub fn to_array(self) -> [Option<f64>; 4] {
        [self.l2, self.h1, self.max, self.nodal]
    }

    fn between(coarse: Errors, fine: Errors) -> Self {
        let order = |norm: usize| {
            Some((coarse.to_array()[norm] / fine.to_array()[norm]).log2()).filter(|order| order.is_finite())
        };
        Self { l2: order(0), h1: order(1), max: order(2), nodal: order(3) }
    }
}

/// Solves the job of each level, which is refined once more than the last.
pub fn study(count: usize, verify: bool, mut job_at: impl FnMut(usize) -> Result<Job>) -> Result<Study> {
    let mut study =
        Study { title: String::new(), estimated: false, levels: Vec::new(), extrapolated: Value::Null, finest: None };
    for index in 0..count {
        progress::report(Activity::Run, || format!("level {} of {count}", index + 1));
        let prepared = job_at(index)?.prepare()?;
        if let Some(origin) = prepared.job.settings.refinement_origin() {
            refuse!(
                "{origin}: a study refines every cell, so it cannot go with this section; remove it, or solve the problem instead"
            );
        }
        let checked = |solved: Solved| if verify { solved.verify().map(|_| solved) } else { Ok(solved) };
        let solved = prepared
            .solve_once(Default::default())
            .and_then(checked)
            .map_err(|error| error.at(format_args!("level {index}")).with("levels", &study.levels))?;
        let report = solved.report;
        let fine = solved.snapshot;
        study.estimated = report.errors.is_none();
        let errors = match (report.errors, &study.finest) {
            (Some(errors), _) => errors,
            (None, Some(coarse)) => fine.physics.difference(&coarse.coefficients_in(fine.space()), &fine.parts)?,
            (None, None) => Errors::default(),
        };
        let orders = study.levels.last().map_or(Orders::default(), |last| Orders::between(last.errors, errors));
        let steps = report.time.as_ref().map(|time| time.steps);
        study.levels.push(Level {
            figures: report.figures(),
            cells: report.cells,
            dofs: report.dofs,
            steps,
            errors,
            orders,
            seconds: report.seconds.total,
        });
        study.title = report.title;
        study.finest = Some(fine);
    }
    study.extrapolated = limit(&study.levels.iter().map(|level| &level.figures).collect::<Vec<&Value>>());
    if study.estimated {
        extrapolate(&mut study.levels);
    }
    Ok(study)
}

/// The limit of each number that all levels have, by Richardson's rule with the order that its last three show. Where
/// they show none, it is the last level's.
fn limit(levels: &[&Value]) -> Value {
    /// Differences that shrink more slowly than this say too little about their sum.
    const LEAST_GAIN: f64 = 1.3;
    let within = |child: &dyn Fn(&Value) -> Option<&Value>| {
        limit(&levels.iter().filter_map(|level| child(level)).collect::<Vec<_>>())
    };
    match levels[levels.len() - 1] {
        Value::Object(entries) => entries.keys().map(|key| (key.clone(), within(&|level| level.get(key)))).collect(),
        Value::Array(items) => (0..items.len()).map(|index| within(&|level| level.get(index))).collect(),
        last => match levels.iter().filter_map(|level| level.as_f64()).collect::<Vec<f64>>()[..] {
            [.., coarse, middle, fine] if (middle - coarse) / (fine - middle) >= LEAST_GAIN => {
                (fine + (fine - middle) / ((middle - coarse) / (fine - middle) - 1.0)).into()
            }
            _ => last.clone(),
        },
    }
}

/// Turns each level's difference from the one before into its error, by Richardson's rule with the last observed order.
fn extrapolate(levels: &mut [Level]) {
    let gains = levels[levels.len() - 1].orders.to_array().map(|order| order.unwrap_or(1.0).clamp(0.5, 8.0).exp2());
    let first_difference = levels[1].errors;
    for (index, level) in levels.iter_mut().enumerate() {
        let estimate = |norm: usize| match index {
            0 => first_difference.to_array()[norm] * gains[norm] / (gains[norm] - 1.0),
            _ => level.errors.to_array()[norm] / (gains[norm] - 1.0),
        };
        level.errors = Errors { l2: estimate(0), h1: estimate(1), max: estimate(2), nodal: estimate(3) };
    }
}
