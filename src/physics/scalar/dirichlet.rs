//! The coefficients that Dirichlet data and the axis decide.

use super::{Condition, Model, Role};
use crate::fem::symbols::NORMAL;
use crate::fem::{ConstraintsBuilder, Coordinates, Domain, Site, Space};
use crate::physics::{Pair, Prescribed};
use crate::ragged::NONE;

/// The data, and for each basis function the one that it takes its coefficient from.
struct Claims {
    prescribed: Vec<Prescribed>,
    owners: Vec<u32>,
}

impl Claims {
    fn claim(&mut self, owner: usize, site: Site) {
        if std::mem::replace(&mut self.owners[site.dof as usize], owner as u32) != owner as u32 {
            self.prescribed[owner].sites.push(site);
        }
    }

    /// Curl-curl's potential is zero on the axis. The side r = 0 of a polar mesh is one point, so it has one value and no
    /// slope along phi.
    fn apply_axis_rules(&mut self, model: &Model, space: &Space, builder: &mut ConstraintsBuilder) {
        let polar = model.coordinates == Coordinates::Polar;
        if !polar && !model.curl_curl {
            return;
        }
        let is_radial_slope =
            |dof: usize| space.derivatives.get(dof).is_some_and(|derivative| derivative.axes & 1 == 1);
        let on_axis = (0..space.function_count()).filter(|&dof| space.points[dof][0] == 0.0 && !is_radial_slope(dof));
        let (origin, zeroed): (Vec<usize>, Vec<usize>) = on_axis.partition(|&dof| polar && space.is_value(dof));
        let site = |dof: usize| Site { dof: dof as u32, direction: [0.0; 3] };
        match origin.iter().map(|&dof| self.owners[dof]).filter(|&owner| owner != NONE).max() {
            Some(owner) => origin.iter().for_each(|&dof| self.claim(owner as usize, site(dof))),
            None => origin.iter().for_each(|&dof| builder.tie(dof as u32, origin[0] as u32, 1.0, None)),
        }
        self.prescribed.push(Prescribed { value: Pair::default(), sites: Vec::new() });
        zeroed.into_iter().for_each(|dof| self.claim(self.prescribed.len() - 1, site(dof)));
    }
}

/// Fixes the coefficients on `facets`, which are in the order of their entries, so that a later entry wins at a node.
pub fn prescribe(model: &Model, facets: &Domain, roles: &[Role], builder: &mut ConstraintsBuilder) -> Vec<Prescribed> {
    let space = &facets.space;
    let mut claims = Claims { prescribed: Vec::new(), owners: vec![NONE; space.len()] };
    for run in facets.items.chunk_by(|a, b| a.patch == b.patch) {
        let patch = facets.patch(run[0]);
        let (Role::Boundary { entry, placement }, Some(vertices)) = (roles[patch.group], patch.facet) else { continue };
        let Condition::Dirichlet(value) = model.condition(entry, &model.materials[patch.zone], placement) else {
            continue;
        };
        let nodes = patch.element.nodes_on(vertices);
        let uses_normal = value.iter().any(|part| part.expr.uses(NORMAL));
        claims.prescribed.push(Prescribed { value, sites: Vec::new() });
        for &item in run {
            let normal = if uses_normal { space.mesh.centre_and_normal(facets.facet(item)).1 } else { [0.0; 3] };
            for &node in &nodes {
                claims.claim(claims.prescribed.len() - 1, Site { dof: facets.dofs_of(item)[node], direction: normal });
            }
        }
    }
    claims.apply_axis_rules(model, space, builder);
    for (owner, prescribed) in (0..).zip(&mut claims.prescribed) {
        prescribed.sites.retain(|site| claims.owners[site.dof as usize] == owner);
        prescribed.sites.iter().for_each(|site| builder.fix(site.dof));
    }
    claims.prescribed
}
