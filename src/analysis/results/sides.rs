//! A result on a surface inside the body is the mean of its two sides, so it does not matter which way that was drawn.

use crate::fem::symbols::with_normal_reversed;
use crate::fem::{Domain, Patch, Space, opposite_facets};
use crate::formula::Expr;
use crate::mesh::Facet;
use rustc_hash::FxHashSet;
use std::sync::Arc;

/// The groups of a domain that [`on_both_sides`] makes.
#[derive(Clone, Copy, PartialEq)]
pub enum Side {
    /// A cell, or a facet with nothing behind it.
    Only,
    /// The side of an inner facet that the mesh gives, which decides the normal.
    Front,
    Back,
}

impl Side {
    pub fn of(patch: &Patch) -> Self {
        [Self::Only, Self::Front, Self::Back][patch.group]
    }

    pub fn share(self) -> f64 {
        if self == Self::Only { 1.0 } else { 0.5 }
    }

    /// A formula as this side must read it.
    pub fn reading(self, expr: &Expr) -> Expr {
        if self == Self::Back { with_normal_reversed(expr) } else { expr.clone() }
    }
}

pub fn on_both_sides(space: &Arc<Space>, facets: &[Facet]) -> Arc<Domain> {
    let listed: FxHashSet<&Facet> = facets.iter().collect();
    let mut groups: [Vec<Facet>; 3] = Default::default();
    for (&facet, opposite) in facets.iter().zip(opposite_facets(&space.mesh, facets)) {
        match opposite {
            // Where both sides are asked for, each stands for itself.
            Some(opposite) if !listed.contains(&opposite) => {
                groups[Side::Front as usize].push(facet);
                groups[Side::Back as usize].push(opposite);
            }
            _ => groups[Side::Only as usize].push(facet),
        }
    }
    let mut domain = Domain::empty(space);
    for (group, facets) in groups.into_iter().enumerate() {
        domain.add_facets(group, facets);
    }
    Arc::new(domain)
}
