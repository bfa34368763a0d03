//! Fields at points. What jumps from cell to cell is recovered: averaged at the nodes, within each material.

use super::period::Expanded;
use crate::analysis::Snapshot;
use crate::error::{Result, refuse};
use crate::fem::symbols::Place;
use crate::fem::{Space, recover};
use crate::formula::{Expr, Symbol};
use crate::mesh::locate::Location;
use crate::mesh::toward;
use crate::parallel::Spread;
use crate::physics::{Field, NAME, Signal, Vocabulary};
use rayon::prelude::*;
use std::sync::Arc;

/// One component for each column of a sampler.
const RECOVERED: Symbol = Symbol::number("recovered");
/// Where a formula has no value, as on the axis, it is taken this share of the way to the cell's centre.
const HAIR: f64 = 1e-9;
const BLOCK: usize = 2048;

/// A value's average and first harmonic. Unless the problem is harmonic, it is its `mean`.
#[derive(Clone, Copy, Debug, Default)]
pub struct Harmonics {
    pub mean: f64,
    pub sin: f64,
    pub cos: f64,
}

impl Harmonics {
    pub fn to_array(self) -> [f64; 3] {
        [self.mean, self.sin, self.cos]
    }
}

/// Some fields of a solution, ready to be asked for anywhere.
pub struct Sampler<'a> {
    snapshot: &'a Snapshot,
    /// Lagrange elements, split where the material jumps.
    pub space: Arc<Space>,
    /// The name and the part of it that each column holds.
    keys: Vec<(usize, usize)>,
    /// For each basis function, a value for each key.
    nodal: Vec<f64>,
}

/// The parts of names in these fields that depend on more than place and time.
fn keys_of(vocabulary: &Vocabulary, fields: &[&Field]) -> Vec<(usize, usize)> {
    let variables = fields.iter().flat_map(|field| &field.components).flat_map(Expr::variables);
    let mut keys = Vec::new();
    for name in variables.filter(|variable| variable.symbol == NAME).map(|variable| variable.component) {
        let meanings = || vocabulary.names[name].meanings.iter().flatten();
        keys.extend(
            (0..3)
                .filter(|&part| meanings().any(|signal| !Place::gives(signal.parts()[part])))
                .map(|part| (name, part)),
        );
    }
    keys.sort_unstable();
    keys.dedup();
    keys
}

impl<'a> Sampler<'a> {
    pub fn new(snapshot: &'a Snapshot, fields: &[&Field]) -> Result<Self> {
        Self::around(snapshot, fields, None)
    }

    /// With `cells`, it is good only inside those.
    pub fn around(snapshot: &'a Snapshot, fields: &[&Field], cells: Option<&[usize]>) -> Result<Self> {
        let equation = snapshot.physics.equation();
        let vocabulary = &snapshot.requests.vocabulary;
        for (field, patch) in
            fields.iter().flat_map(|field| equation.domain().patches.iter().map(move |patch| (field, patch)))
        {
            field.components.iter().try_for_each(|part| vocabulary.check_defined(part, &field.origin, patch.zone))?;
        }
        let space = snapshot.recovery_space()?;
        let keys = keys_of(vocabulary, fields);
        let formulas = |zone: usize| {
            keys.iter().map(|&(name, part)| vocabulary.meaning(name, zone).parts()[part].clone()).collect()
        };
        let nodal = recover(equation.domain(), &space, &snapshot.state(), cells, formulas, |form| equation.bind(form))?;
        Ok(Self { snapshot, space, keys, nodal })
    }

    /// A field's components in one zone, in terms of the columns.
    fn signals(&self, field: &Field, zone: usize) -> Vec<Signal> {
        let meaning = |name: usize| {
            let own = self.snapshot.requests.vocabulary.meaning(name, zone);
            let [mean, sin, cos] = [0, 1, 2].map(|part| match self.keys.binary_search(&(name, part)) {
                Ok(column) if !Place::gives(own.parts()[part]) => RECOVERED.part(column),
                _ => own.parts()[part].clone(),
            });
            Signal { mean, sin, cos }
        };
        field.components.iter().map(|part| Expanded::new(part, meaning).harmonics()).collect()
    }

    /// Whether a field of a harmonic problem is a pure oscillation, with no mean.
    pub fn oscillates(&self, field: &Field) -> bool {
        let zones = || self.snapshot.physics.equation().domain().patches.iter().map(|patch| patch.zone);
        self.snapshot.regime().is_harmonic()
            && zones().flat_map(|zone| self.signals(field, zone)).all(|signal| signal.mean.is_zero())
    }

    /// Whether a field is zero in a zone whatever the solution is.
    pub fn vanishes_in(&self, field: &Field, zone: usize) -> bool {
        self.signals(field, zone).iter().flat_map(Signal::parts).all(Expr::is_zero)
    }

    /// At places in one zone.
    fn evaluate(&self, signals: &[Signal], locations: &[Location]) -> Vec<Harmonics> {
        let mesh = &self.space.mesh;
        let width = self.keys.len();
        let mut places = Vec::new();
        let mut columns = vec![0.0; locations.len() * width];
        for (index, &Location { cell, reference }) in locations.iter().enumerate() {
            places.push(Place::at(mesh.frame(cell, reference).position, self.snapshot.time));
            for (jet, &dof) in self.space.element(cell).evaluate(reference).iter().zip(self.space.cells.row(cell)) {
                let pairs = columns[index * width..][..width].iter_mut().zip(&self.nodal[dof as usize * width..]);
                pairs.for_each(|(sum, value)| *sum += jet[0] * value);
            }
        }
        let mut samples = vec![Harmonics::default(); locations.len() * signals.len()];
        for (component, signal) in signals.iter().enumerate() {
            let [mean, sin, cos] = signal.parts().map(|part| {
                part.evaluate(locations.len(), |index, variable| match variable.symbol {
                    RECOVERED => columns[index * width + variable.component],
                    _ => places[index].value_of(variable),
                })
            });
            for index in 0..locations.len() {
                samples[index * signals.len() + component] =
                    Harmonics { mean: mean[index], sin: sin[index], cos: cos[index] };
            }
        }
        samples
    }

    /// A field's components at each place in turn, finite or not.
    pub fn sample(&self, field: &Field, locations: &[Location]) -> Vec<Harmonics> {
        let mesh = &self.space.mesh;
        let width = field.components.len();
        let zone_of = |index: usize| mesh.zones[locations[index].cell] as usize;
        let mut order: Vec<usize> = (0..locations.len()).collect();
        order.sort_by_key(|&index| zone_of(index));
        let mut samples = vec![Harmonics::default(); locations.len() * width];
        for in_zone in order.chunk_by(|&a, &b| zone_of(a) == zone_of(b)) {
            let signals = self.signals(field, zone_of(in_zone[0]));
            let in_block = |block: &[usize]| {
                let own: Vec<Location> = block.iter().map(|&index| locations[index]).collect();
                let mut found = self.evaluate(&signals, &own);
                for (found, Location { cell, reference }) in
                    found.chunks_mut(width).zip(own).filter(|pair| !are_finite(pair.0))
                {
                    let reference = toward(reference, mesh.shapes[cell].centre(), HAIR);
                    found.copy_from_slice(&self.evaluate(&signals, &[Location { cell, reference }]));
                }
                found
            };
            let found: Vec<Harmonics> = in_zone.par_chunks(BLOCK).spread().flat_map_iter(in_block).collect();
            in_zone
                .iter()
                .zip(found.chunks(width))
                .for_each(|(&index, own)| samples[index * width..][..width].copy_from_slice(own));
        }
        samples
    }

    /// The same, where it must be finite.
    pub fn sample_finite(&self, field: &Field, locations: &[Location]) -> Result<Vec<Harmonics>> {
        let samples = self.sample(field, locations);
        let mesh = &self.space.mesh;
        if let Some(index) = samples.chunks(field.components.len()).position(|own| !are_finite(own)) {
            refuse!(
                "{}: it is not a finite number at {}; look for a division by zero, or a root or logarithm out of range",
                field.origin,
                mesh.show(mesh.frame(locations[index].cell, locations[index].reference).position)
            );
        }
        Ok(samples)
    }

    /// One number for each place: a value or a vector's length; of an oscillation the peak, and of anything else that
    /// is periodic the mean.
    pub fn sizes(&self, field: &Field, locations: &[Location]) -> Vec<f64> {
        let oscillates = self.oscillates(field);
        let size = |own: &[Harmonics]| {
            let sum = |product: fn(&Harmonics) -> f64| own.iter().map(product).sum::<f64>();
            if oscillates {
                let sin = sum(|at| at.sin * at.sin);
                let cos = sum(|at| at.cos * at.cos);
                let both = sum(|at| at.sin * at.cos);
                (0.5 * (sin + cos) + (0.5 * (sin - cos)).hypot(both)).sqrt()
            } else if field.is_vector {
                sum(|at| at.mean * at.mean).sqrt()
            } else {
                own[0].mean
            }
        };
        self.sample(field, locations).chunks(field.components.len()).map(size).collect()
    }
}

fn are_finite(samples: &[Harmonics]) -> bool {
    samples.iter().flat_map(|sample| sample.to_array()).all(f64::is_finite)
}
