//! Which facets a boundary entry means, in terms that a refined mesh can be asked again.

use crate::error::{Result, refuse};
use crate::fem::Coordinates;
use crate::fem::symbols::Place;
use crate::formula::Coefficient;
use crate::mesh::{Facet, Mesh};
use crate::parallel::Spread;
use rayon::prelude::*;
use std::sync::Arc;

#[derive(Clone, Debug, Default)]
pub struct Selector {
    /// The outer boundary. The axis is inside the body, so that leaves it out.
    pub outside: bool,
    /// Among the mesh's boundaries.
    pub groups: Vec<usize>,
    /// Further facets, of one mesh only.
    pub listed: Arc<Vec<Facet>>,
    /// What must hold at a facet's centre.
    pub test: Option<Coefficient>,
    pub origin: Arc<str>,
}

/// Boundaries that are named for measuring: the mesh's, and `[[boundary]]` entries by their places in the file.
#[derive(Clone, Debug, Default)]
pub struct Boundaries {
    pub selector: Selector,
    pub entries: Vec<usize>,
}

impl Boundaries {
    /// `entry_facets` holds what later entries leave of each entry.
    pub fn facets(&self, mesh: &Mesh, coordinates: Coordinates, entry_facets: &[Vec<Facet>]) -> Result<Vec<Facet>> {
        let listed = Arc::new(self.entries.iter().flat_map(|&entry| &entry_facets[entry]).copied().collect());
        Selector { listed, ..self.selector.clone() }.facets(mesh, coordinates)
    }
}

impl Selector {
    pub fn whole_outside() -> Self {
        Self { outside: true, ..Self::default() }
    }

    /// Ascending, without repeats. There is at least one.
    pub fn facets(&self, mesh: &Mesh, coordinates: Coordinates) -> Result<Vec<Facet>> {
        let on_axis = |facet: &Facet| coordinates.is_radial() && mesh.facet_points(*facet).all(|point| point[0] == 0.0);
        let mut facets: Vec<Facet> =
            mesh.outer.iter().filter(|facet| self.outside && !on_axis(facet)).copied().collect();
        facets.extend(self.groups.iter().flat_map(|&group| &mesh.boundaries[group].facets));
        facets.extend(self.listed.iter());
        facets.sort_unstable();
        facets.dedup();
        if let Some(test) = &self.test {
            let place = |&facet: &Facet| {
                let (point, normal) = mesh.centre_and_normal(facet);
                Place { point, normal, time: 0.0 }
            };
            let places: Vec<Place> = facets.par_iter().map(place).collect_vec();
            let results = test.expr.evaluate(places.len(), |index, variable| places[index].value_of(variable));
            if let Some(index) = results.iter().position(|result| result.is_nan()) {
                refuse!(
                    "{}: it is NaN at {}; write a test such as \"x > 0.5\"",
                    test.origin,
                    mesh.show(places[index].point)
                );
            }
            facets = facets.into_iter().zip(results).filter(|pair| pair.1 != 0.0).map(|pair| pair.0).collect();
        }
        if facets.is_empty() {
            refuse!(
                "{}: it picks no facet, so it would change nothing; check `on` and `where`, which is tested at the facets' centres after `mesh.scale`",
                self.origin
            );
        }
        Ok(facets)
    }

    /// Each selector's facets, less those that a later one picks.
    pub fn later_wins<'a>(
        selectors: impl DoubleEndedIterator<Item = &'a Self>,
        mesh: &Mesh,
        coordinates: Coordinates,
    ) -> Result<Vec<Vec<Facet>>> {
        let mut all: Vec<Vec<Facet>> =
            selectors.map(|selector| selector.facets(mesh, coordinates)).collect::<Result<_>>()?;
        for later in (1..all.len()).rev() {
            let (earlier, later) = all.split_at_mut(later);
            earlier.iter_mut().for_each(|facets| facets.retain(|facet| later[0].binary_search(facet).is_err()));
        }
        Ok(all)
    }
}
