//! A note on conductors whose cells are too thick for their skin depth.

use super::model::MU0;
use super::{Magnetics, Permeability};
use crate::fem::Space;
use crate::mesh::{Facet, Mesh, difference, dot};
use crate::physics::Regime;
use crate::text::show_number;

/// With nodes this many skin depths apart, the loss is wrong by tens of percent.
const TOO_THICK: f64 = 1.5;
/// The share of a conductor's surface that must be fine enough. Much of it may see little field.
const RESOLVED_SHARE: f64 = 0.2;

/// How far a cell reaches behind one of its facets.
fn thickness(mesh: &Mesh, facet: Facet) -> f64 {
    let (centre, normal) = mesh.centre_and_normal(facet);
    mesh.cell_points(facet.cell as usize).map(|point| dot(difference(centre, point), normal)).fold(0.0, f64::max)
}

pub fn note(model: &Magnetics, space: &Space) -> Option<String> {
    let (Regime::Harmonic { omega }, mesh) = (model.regime, &space.mesh) else { return None };
    let depth_in = |medium: &super::Medium| {
        let Permeability::Relative(mu_r) = &medium.permeability else { return None };
        let product = omega * MU0 * mu_r.expr.constant()? * model.eddy_conductivity(medium).expr.constant()?;
        (product > 0.0).then(|| (2.0 / product).sqrt())
    };
    let depths: Vec<Option<f64>> = model.media.iter().map(depth_in).collect();
    let limit_of = |cell: usize| Some(TOO_THICK * space.order() as f64 * depths[mesh.zones[cell] as usize]?);
    let is_large = |cell: usize| {
        limit_of(cell).is_some_and(|limit| {
            let [low, high] = crate::mesh::bounds(mesh.cell_points(cell));
            crate::mesh::matching::distance(low, high) > limit
        })
    };
    if !(0..mesh.cell_count()).any(is_large) {
        return None;
    }
    let mut by_zone = vec![Vec::new(); depths.len()];
    for interface in mesh.interfaces().into_iter().filter(|interface| limit_of(interface.facet.cell as usize).is_some())
    {
        by_zone[mesh.zones[interface.facet.cell as usize] as usize].push(thickness(mesh, interface.facet));
    }
    by_zone.into_iter().enumerate().filter(|(_, own)| !own.is_empty()).find_map(|(zone, mut own)| {
        let rank = (RESOLVED_SHARE * own.len() as f64) as usize;
        let depth = depths[zone]?;
        let thickness = *own.select_nth_unstable_by(rank, f64::total_cmp).1;
        (thickness > TOO_THICK * space.order() as f64 * depth).then(|| {
            format!(
                "the skin depth in `{}` is {} m, and the cells at its surface are {} times as thick, so its loss and currents are not \
                 to be trusted; give it layers of cells thinner than that depth",
                model.media[zone].region.map_or("", |region| &mesh.regions[region].name),
                show_number(depth, 2),
                show_number(thickness / depth, 2)
            )
        })
    })
}
