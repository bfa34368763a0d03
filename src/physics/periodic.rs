//! Periodic and antiperiodic boundaries: `u(second) = sign * u(first) + jump`.

use super::{Pair, Selector};
use crate::error::{Result, refuse};
use crate::fem::{Check, ConstraintsBuilder, Coordinates, Space};
use crate::mesh::matching::{Matching, match_boundaries};
use crate::mesh::{Facet, Mesh};
use std::sync::Arc;

#[derive(Clone, Debug)]
pub struct Periodic {
    pub sides: [Selector; 2],
    pub sign: f64,
    pub jump: Pair,
    /// What must hold at each time for the jump to be the same all along the pair.
    pub checks: Vec<Check>,
    pub origin: Arc<str>,
}

impl Periodic {
    fn mismatch<T>(&self, what: &str) -> Result<T> {
        refuse!(
            "{}: no shift or turn about z makes the nodes of the two boundaries match ({what}); mesh them alike, in Gmsh with \
             Periodic Curve or Periodic Surface",
            self.origin
        )
    }

    pub fn matching(&self, mesh: &Mesh, coordinates: Coordinates) -> Result<Matching> {
        let first = self.sides[0].facets(mesh, coordinates)?;
        let second = self.sides[1].facets(mesh, coordinates)?;
        let may_turn = coordinates == Coordinates::Cartesian && mesh.dimension > 1;
        let Some(matching) = match_boundaries(mesh, [&first, &second], may_turn) else {
            return self.mismatch(&format!("they have {} and {} facets", first.len(), second.len()));
        };
        if coordinates.is_radial() && matching.motion.apply([0.0; 3])[0].abs() > matching.tolerance {
            refuse!(
                "{}: the two boundaries have different radii, and nothing repeats along r; join others",
                self.origin
            );
        }
        Ok(matching)
    }

    /// Ties each function on the second boundary to the one on the first. The jump is the offset of this `number`.
    pub fn tie(&self, number: usize, matching: &Matching, space: &Space, ties: &mut ConstraintsBuilder) -> Result<()> {
        let offset = self.jump.iter().any(|part| !part.expr.is_zero()).then_some(number);
        let on = |facet: Facet| {
            let nodes = space.element(facet.cell as usize).nodes_on(facet.vertices);
            nodes.into_iter().map(|node| space.cells.row(facet.cell as usize)[node]).collect::<Vec<u32>>()
        };
        // Of a Hermite basis: what a coefficient is the derivative along, and the length that it is multiplied by.
        let kind = |dof: u32| space.derivatives.get(dof as usize).map_or((0, 1.0), |dof| (dof.axes, dof.length));
        for &[first, second] in &matching.pairs {
            let leaders = on(first);
            for dof in on(second) {
                let is_image = |&&leader: &&u32| {
                    kind(leader).0 == kind(dof).0
                        && matching.joins(space.points[leader as usize], space.points[dof as usize])
                };
                let Some(&leader) = leaders.iter().find(is_image) else {
                    return self.mismatch(&format!("none matches {}", space.mesh.show(space.points[dof as usize])));
                };
                match kind(dof) {
                    (0, _) => ties.tie(dof, leader, self.sign, offset),
                    (_, length) => ties.tie(dof, leader, self.sign * length / kind(leader).1, None),
                }
            }
        }
        Ok(())
    }
}
