//! Each node's share of the zones around it, for terms that are kept at the nodes.

use super::symbols::{TEST, TRIAL};
use super::{Bindings, Coordinates, Domain, Form, Integrand, Item, Local, Space, gauss_degree};
use crate::error::Result;
use std::sync::Arc;

/// What one basis function that is a value holds of one zone.
#[derive(Clone, Copy, Debug)]
pub struct NodalShare {
    pub dof: u32,
    pub zone: u32,
    /// The function's integral. At higher orders it may be zero or negative.
    pub integral: f64,
    /// A positive volume with the same total: the mass matrix's diagonal, scaled cell by cell.
    pub volume: f64,
}

/// The shares of the zones that are `wanted`, by basis function and then by zone.
pub fn nodal_shares(
    space: &Arc<Space>,
    coordinates: Coordinates,
    wanted: impl Fn(usize) -> bool,
) -> Result<Vec<NodalShare>> {
    let domain = Domain::of_zones(space, wanted);
    let volume = coordinates.volume();
    let integrand = Integrand::new(&domain, |_, patch| {
        let matrices = vec![&volume * TRIAL * TEST];
        let vectors = vec![&volume * TEST];
        Some(Form { matrices, vectors, ..Form::by_gauss(gauss_degree(&space.mesh, patch.element) + 2) })
    });
    let add = |shares: &mut Vec<NodalShare>, item: Item, local: &Local| {
        let dofs = domain.dofs_of(item);
        let zone = domain.patch(item).zone as u32;
        let values = || (0..dofs.len()).filter(|&index| space.is_value(dofs[index] as usize));
        let diagonal = |index: usize| local.matrix[index * (dofs.len() + 1)];
        let scale = values().map(|index| local.vectors[index]).sum::<f64>() / values().map(diagonal).sum::<f64>();
        let linear = domain.patch(item).element.order() == 1;
        for index in values() {
            let integral = local.vectors[index];
            let volume = if linear && integral > 0.0 { integral } else { scale * diagonal(index) };
            shares.push(NodalShare { dof: dofs[index], zone, integral, volume });
        }
    };
    let merged = |mut shares: Vec<NodalShare>| {
        shares.sort_by_key(|share| (share.dof, share.zone));
        shares.dedup_by(|next, kept| {
            let same = (next.dof, next.zone) == (kept.dof, kept.zone);
            if same {
                kept.integral += next.integral;
                kept.volume += next.volume;
            }
            same
        });
        shares
    };
    let blocks = integrand.fold(&Bindings::default(), &domain.items, Vec::new, add)?;
    Ok(merged(blocks.into_iter().flat_map(merged).collect()))
}
