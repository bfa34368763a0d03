//! What each figure's error is measured against.
//!
//! That is the figure's own length, unless it vanishes, as by symmetry. Then it is a natural scale of its kind.

use super::check::NumberError;
use super::figures::{Entry, Kind};
use super::indicator;
use crate::analysis::Solved;

use crate::analysis::results::{CompiledResults, NaturalScales, Sampler};
use crate::analysis::variation::has_arbitrary_zero;
use crate::error::Result;
use crate::formula::Interval;
use crate::lazy::cached;
use crate::mesh::bounds;
use crate::mesh::matching::distance;
use crate::sparse::norm;
use rustc_hash::FxHashMap;
use std::cell::RefCell;
use std::sync::OnceLock;

/// A figure vanishes if its richest value is below this share of its natural scale, and cannot be told from zero.
const VANISHING: f64 = 0.01;
/// Below this share, it is enough that the answer's own bar holds zero.
const TINY: f64 = 1e-4;
/// An answer that shows less than this share of a richer solution's variation is no measure of it.
const HIDDEN_VARIATION: f64 = 0.01;
/// Below this share of its natural scale, a figure may be all the solver's error.
const NOISE: f64 = 1e-7;
/// The same for the flux through the whole outside, in which the residuals of all the equations add up.
const NOISE_IN_NET_FLUX: f64 = 1e-4;
/// A solution whose variation is below this share of its size is uniform, and the rest is rounding.
const UNIFORM: f64 = 1e-10;
/// A bar below this share of its figure's length meets every tolerance, so no other scale is sought.
const NEGLIGIBLE: f64 = 1e-12;

pub struct Sizes<'a> {
    solved: &'a Solved,
    /// The variation of the solution over the mesh and the run. Of an oscillation, it is the largest amplitude.
    variation: f64,
    /// That over the variation at the end. What has died away is measured against what it once was.
    decay: f64,
    is_uniform: bool,
    of_results: OnceLock<Result<NaturalScales>>,
    of_fluxes: OnceLock<Result<f64>>,
    of_fields: RefCell<FxHashMap<String, f64>>,
}

fn range_at_end(solved: &Solved) -> Interval {
    let range = Interval { low: solved.report.range.min, high: solved.report.range.max };
    if has_arbitrary_zero(solved.prepared.equation()) { range } else { range.joined(Interval::at(0.0)) }
}

/// The range of a solution over the mesh and the run. That of an oscillation or a vector begins at zero.
pub fn overall_range(solved: &Solved) -> Interval {
    match &solved.run {
        Some(run) if solved.snapshot.is_scalar() => range_at_end(solved).joined(run.range),
        _ => range_at_end(solved),
    }
}

impl<'a> Sizes<'a> {
    /// `richer_range` is that of the richer solves, which may vary where too few nodes or steps leave the answer uniform.
    pub fn new(solved: &'a Solved, richer_range: Interval) -> Self {
        let at_end = range_at_end(solved);
        let mut overall = overall_range(solved);
        if overall.width() < HIDDEN_VARIATION * richer_range.width() {
            overall = richer_range;
        }
        Self {
            solved,
            variation: overall.width(),
            decay: (overall.width() / at_end.width().max(f64::MIN_POSITIVE)).clamp(1.0, 1.0 / UNIFORM),
            is_uniform: overall.width() <= UNIFORM * overall.size(),
            of_results: OnceLock::new(),
            of_fluxes: OnceLock::new(),
            of_fields: RefCell::default(),
        }
    }

    /// The size of an entry whose numbers have these values and errors. It is positive.
    pub fn size(&self, entry: &Entry, values: &[f64], errors: &[NumberError]) -> Result<f64> {
        let length = norm(values);
        let own = match entry.kind {
            // The slopes of a uniform solution are rounding, and no mesh is too coarse for it.
            _ if self.is_uniform && self.solved.report.modes.len() < 2 => return Ok(f64::INFINITY),
            Kind::Phase => return Ok(1.0),
            Kind::Value(_) if self.has_arbitrary_zero() => return Ok(self.variation),
            Kind::Result(result) if self.is_value_of_solution(result) => length.min(self.variation),
            _ => length,
        };
        let bar = norm(&errors.iter().map(NumberError::width).collect::<Vec<f64>>());
        if bar <= NEGLIGIBLE * own {
            return Ok(own.max(f64::MIN_POSITIVE));
        }
        let best = values.iter().zip(errors).map(|(value, error)| value + error.space.change + error.time.change);
        let best = norm(&best.collect::<Vec<f64>>());
        let scale = self.natural_scale(entry)?;
        let earlier_scale = scale * self.decay;
        let bars_of_best =
            errors.iter().map(|error| error.width() - error.space.change.abs() - error.time.change.abs());
        let uncertainty = if best <= TINY * earlier_scale { bar } else { norm(&bars_of_best.collect::<Vec<f64>>()) };
        let noise = if entry.path == ["fluxes", "all"] { NOISE_IN_NET_FLUX } else { NOISE };
        let vanishes = best <= uncertainty + noise * scale && best <= VANISHING * earlier_scale;
        Ok(if vanishes { earlier_scale.max(own) } else { own }.max(f64::MIN_POSITIVE))
    }

    fn has_arbitrary_zero(&self) -> bool {
        has_arbitrary_zero(self.solved.prepared.equation())
    }

    /// Whether a result is a mean or an extreme of the solution itself.
    fn is_value_of_solution(&self, result: usize) -> bool {
        let requests = &self.solved.prepared.job.requests;
        let request = &requests.results[result];
        let is_solution = |field: &crate::physics::Field| field.components == [request.formula.expr.clone()];
        self.has_arbitrary_zero() && !request.is_integral() && requests.field("u").is_some_and(is_solution)
    }

    /// What a figure of this kind would be at the end of the run, if nothing in it cancelled.
    fn natural_scale(&self, entry: &Entry) -> Result<f64> {
        let report = &self.solved.report;
        let largest =
            |values: &mut dyn Iterator<Item = f64>| values.fold(0.0, |most: f64, value| most.max(value.abs()));
        Ok(match &entry.kind {
            Kind::Result(result) if self.is_value_of_solution(*result) => self.variation / self.decay,
            Kind::Result(result) => self.of_results()?.results[*result],
            Kind::Total(totals) => largest(&mut self.of_results()?.totals[totals.clone()].iter().copied()),
            Kind::Eigenvalue => largest(&mut report.modes.iter().map(|mode| mode.eigenvalue)),
            Kind::Frequency => largest(&mut report.modes.iter().map(|mode| mode.frequency)),
            Kind::Flux => largest(&mut report.fluxes.iter().map(|(_, flux)| flux.amplitude())).max(self.inner_flux()?),
            Kind::Terminal => largest(&mut report.terminals.iter().flat_map(|terminals| terminals.matrix.concat())),
            Kind::Integral => report.norms.l2.powi(2) / report.range.min.abs().max(report.range.max.abs()),
            Kind::Value(_) => self.variation,
            Kind::Phase => 1.0,
            Kind::Gradient(_) => {
                let [low, high] = bounds(self.solved.snapshot.mesh().points.iter().copied());
                self.variation / self.decay / distance(low, high)
            }
            Kind::Field(name, _) => self.mean_size_of_field(name)?,
        })
    }

    fn of_results(&self) -> Result<&NaturalScales> {
        let Solved { prepared, snapshot, .. } = self.solved;
        let measure = || {
            CompiledResults::new(prepared)?.natural_scales(
                &prepared.job.requests.vocabulary,
                prepared.equation(),
                &snapshot.state(),
            )
        };
        cached(&self.of_results, measure).as_ref().map_err(Clone::clone)
    }

    /// What flows inside the body, even if the sum over every boundary is zero.
    fn inner_flux(&self) -> Result<f64> {
        let measure = || {
            let snapshot = &self.solved.snapshot;
            let energy: f64 = indicator::cell_energies(snapshot, &snapshot.parts)?.iter().sum();
            Ok(energy / self.solved.report.range.min.abs().max(self.solved.report.range.max.abs()).min(self.variation))
        };
        cached(&self.of_fluxes, measure).clone()
    }

    /// The mean of a field's length over the nodes.
    fn mean_size_of_field(&self, name: &str) -> Result<f64> {
        if let Some(&known) = self.of_fields.borrow().get(name) {
            return Ok(known);
        }
        let snapshot = &self.solved.snapshot;
        let Some(field) = snapshot.requests.field(name) else { return Ok(0.0) };
        let sampler = Sampler::new(snapshot, &[field])?;
        let sizes = sampler.sizes(field, &sampler.space.node_locations());
        let mean =
            sizes.iter().filter(|size| size.is_finite()).map(|size| size.abs()).sum::<f64>() / sizes.len() as f64;
        self.of_fields.borrow_mut().insert(name.to_owned(), mean);
        Ok(mean)
    }
}
