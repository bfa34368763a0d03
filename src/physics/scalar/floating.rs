//! Floating conductors: boundaries or regions on which `u` is one unknown value.

use super::{Condition, Model, Role};
use crate::error::{Result, refuse};
use crate::fem::{ConstraintsBuilder, Domain};
use crate::physics::{Pair, Prescribed};
use crate::ragged::NONE;
use std::sync::Arc;

#[derive(Clone, Debug)]
pub struct Floating {
    pub name: String,
    /// The total: a charge, a current or a power.
    pub inflow: Pair,
    pub origin: Arc<str>,
}

/// Each conductor's basis functions.
fn members(model: &Model, constrained: &Domain, roles: &[Role]) -> Vec<Vec<u32>> {
    let space = &constrained.space;
    let mut members = vec![Vec::new(); model.floating.len()];
    for run in constrained.items.chunk_by(|a, b| a.patch == b.patch) {
        let patch = constrained.patch(run[0]);
        if let (Role::Boundary { entry, .. }, Some(vertices)) = (roles[patch.group], patch.facet)
            && let Condition::Floating(conductor) = model.boundaries[entry].condition
        {
            let nodes = patch.element.nodes_on(vertices);
            members[conductor]
                .extend(run.iter().flat_map(|&item| nodes.iter().map(move |&node| constrained.dofs_of(item)[node])));
        }
    }
    for (dofs, &zone) in space.cells.rows().zip(&space.mesh.zones) {
        if let Some(conductor) = model.materials[zone as usize].floating {
            members[conductor].extend(dofs);
        }
    }
    members
}

/// Ties each conductor's values together and fixes its slopes at zero. Gives one basis function of each.
pub fn tie(
    model: &Model,
    constrained: &Domain,
    roles: &[Role],
    fixed: &[Prescribed],
    ties: &mut ConstraintsBuilder,
) -> Result<Vec<u32>> {
    if model.floating.is_empty() {
        return Ok(Vec::new());
    }
    const FIXED: u32 = NONE - 1;
    let space = &constrained.space;
    let mut leaders = Vec::new();
    let mut owners = vec![NONE; space.len()];
    fixed.iter().flat_map(|data| &data.sites).for_each(|site| owners[site.dof as usize] = FIXED);
    for ((number, conductor), dofs) in (0..).zip(&model.floating).zip(members(model, constrained, roles)) {
        let (values, slopes): (Vec<u32>, Vec<u32>) = dofs.into_iter().partition(|&dof| space.is_value(dof as usize));
        let Some(&leader) = values.iter().min() else {
            refuse!("{}: later entries leave nothing of this conductor; remove it, or move it down", conductor.origin);
        };
        slopes.into_iter().for_each(|dof| ties.fix(dof));
        for dof in values {
            let (touched, remedy) = match std::mem::replace(&mut owners[dof as usize], number) {
                NONE => {
                    ties.tie(dof, leader, 1.0, None);
                    continue;
                }
                owner if owner == number => continue,
                FIXED => {
                    ("a place where u is fixed".to_owned(), "give it that value with `dirichlet`, or part the two")
                }
                owner => {
                    (format!("`{}`", model.floating[owner as usize].name), "make the two one conductor, or part them")
                }
            };
            let place = space.mesh.show(space.points[dof as usize]);
            refuse!(
                "{}: `{}` touches {touched} at {place}, so it cannot float; {remedy}",
                conductor.origin,
                conductor.name
            );
        }
        leaders.push(leader);
    }
    Ok(leaders)
}
