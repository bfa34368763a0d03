//! From the model and a mesh to the equation: its space, its domain, its constraints and its terms.

use super::latent::LatentHeat;
use super::{
    Condition, Elements, Material, Model, Placement, Role, Scalar, contact, dirichlet, floating, g, kinks, terms,
};
use crate::error::{Result, refuse};
use crate::fem::{Assembler, ConstraintsBuilder, Coupling, Domain, Patch, Space, cells_touching};
use crate::mesh::matching::Matching;
use crate::mesh::{Facet, Mesh};
use crate::parallel::Spread;
use crate::physics::{Equation, NodalLoad, NodalTerms, Selector};
use rayon::prelude::*;
use rustc_hash::{FxHashMap, FxHashSet};
use std::sync::Arc;

/// Each entry's facets. An entry for the whole outside leaves out the periodic ones.
fn entry_facets(model: &Model, mesh: &Mesh, periodic: &[Facet]) -> Result<Vec<Vec<Facet>>> {
    let mut all = Selector::later_wins(model.boundaries.iter().map(|entry| &entry.selector), mesh, model.coordinates)?;
    if periodic.is_empty() {
        return Ok(all);
    }
    let periodic: FxHashSet<&Facet> = periodic.iter().collect();
    for (entry, facets) in model.boundaries.iter().zip(&mut all) {
        if !entry.selector.outside && facets.iter().any(|facet| periodic.contains(facet)) {
            refuse!(
                "{}: this boundary is periodic too, and can have one condition only; remove one",
                entry.selector.origin
            );
        }
        facets.retain(|facet| !periodic.contains(facet));
    }
    Ok(all)
}

/// For each of the entries' facets that lies on a contact, the same facet as the cells on the other side have it.
fn behind_contacts(mesh: &Mesh, entries: &[Vec<Facet>], cuts: &[Facet]) -> FxHashMap<Facet, Vec<Facet>> {
    if cuts.is_empty() {
        return FxHashMap::default();
    }
    let cut_faces: FxHashSet<[u32; 4]> = cuts.iter().map(|&facet| mesh.facet_key(facet)).collect();
    // A point or a curve may hold a value, which must then hold in all the cells at it.
    let may_be_cut = |facet: &Facet| {
        mesh.shapes[facet.cell as usize].face(facet.vertices).is_none() || cut_faces.contains(&mesh.facet_key(*facet))
    };
    let facets: Vec<Facet> = entries.iter().flatten().copied().filter(may_be_cut).collect();
    facets.iter().copied().zip(cells_touching(mesh, &facets)).collect()
}

/// The facets of each boundary entry and of the interfaces, with their roles.
fn facet_groups(
    model: &Model,
    mesh: &Mesh,
    entries: &[Vec<Facet>],
    behind_contacts: &FxHashMap<Facet, Vec<Facet>>,
) -> Vec<(Role, Vec<Facet>)> {
    let outside: FxHashSet<&Facet> =
        if model.manufactured { mesh.outer.iter().collect() } else { FxHashSet::default() };
    let mut groups = Vec::new();
    for (entry, facets) in entries.iter().enumerate() {
        let (on_contact, others): (Vec<Facet>, Vec<Facet>) =
            facets.iter().partition(|facet| behind_contacts.contains_key(facet));
        let behind = on_contact.iter().flat_map(|facet| &behind_contacts[facet]).copied().collect();
        let (inner, plain) = others.iter().partition(|facet| model.manufactured && !outside.contains(facet));
        for (placement, facets) in [
            (Placement::Plain, plain),
            (Placement::Inner, inner),
            (Placement::OnContact, on_contact),
            (Placement::BehindContact, behind),
        ] {
            groups.push((Role::Boundary { entry, placement }, facets));
        }
    }
    if model.has_interface_terms() {
        groups.push((Role::Interface, mesh.interfaces().iter().map(|interface| interface.facet).collect()));
    }
    groups
}

/// Differences couple opposite corners only through a full tensor, or through Newton's terms.
fn coupling(model: &Model) -> Coupling {
    let is_diagonal = |material: &Material| {
        [&material.lambda, &material.lambda_im]
            .iter()
            .all(|lambda| lambda[0][1].expr.is_zero() && lambda[1][0].expr.is_zero())
    };
    let five_point = model.scheme.elements == Elements::Differences && model.materials.iter().all(is_diagonal);
    if five_point && !model.is_nonlinear() && !model.changes_connections() && model.globals.is_empty() {
        Coupling::FivePoint
    } else {
        Coupling::All
    }
}

/// The space of the scheme's elements. `sheets` are the facets that carry a condition.
fn plain_space(model: &Model, mesh: &Arc<Mesh>, sheets: impl Iterator<Item = Facet>) -> Result<Space> {
    let mut space = match model.scheme.elements {
        Elements::Lagrange(order) => Space::lagrange(mesh, order)?,
        Elements::Axisymmetric | Elements::Differences => Space::lagrange(mesh, 1)?,
        Elements::Hermite => {
            Space::hermite(mesh, |corners| kinks::of(mesh, model, corners, &sheets.collect::<Vec<Facet>>()))?
        }
    };
    space.interpolates_flux = model.scheme.elements == Elements::Axisymmetric;
    space.zone_ranks = model.zone_ranks.clone();
    Ok(space)
}

/// The loads that are no integrals, and how many at their end are the inflows of floating boundaries.
fn nodal_loads(model: &Model, space: &Space, floating: &[u32]) -> Result<(Vec<NodalLoad>, usize)> {
    let mut loads = Vec::new();
    for source in &model.point_sources {
        // A source on a contact is shared among its sides. Elsewhere they all have the same functions.
        let sides = space.locate_given_in_each_zone(source.at, &source.origin)?;
        let basis = sides.iter().flat_map(|&location| space.basis_at(location));
        let shares = basis.map(|(dof, jet)| (dof as u32, jet[0] / sides.len() as f64)).collect();
        loads.push(NodalLoad { value: source.value.clone(), at: source.at, shares });
    }
    loads.extend(model.globals.iter().map(|global| NodalLoad::on(space.global(&global.name), &global.load)));
    let is_region = |&number: &usize| model.materials.iter().any(|material| material.floating == Some(number));
    let (regions, boundaries): (Vec<usize>, Vec<usize>) = (0..floating.len()).partition(is_region);
    loads.extend(
        regions.iter().chain(&boundaries).map(|&own| NodalLoad::on(floating[own], &model.floating[own].inflow)),
    );
    Ok((loads, boundaries.len()))
}

/// The cells and facets of a model on a mesh, sorted by what they are for.
struct Domains {
    /// Those that have terms.
    integrated: Domain,
    /// The Dirichlet, floating and periodic facets.
    constrained: Domain,
    /// By group, of either.
    roles: Vec<Role>,
}

impl Domains {
    /// `uncut` is the space before it was cut along the contacts.
    fn new(
        model: &Model,
        space: &Arc<Space>,
        uncut: &Space,
        groups: Vec<(Role, Vec<Facet>)>,
        contacts: Vec<Vec<(Facet, usize)>>,
    ) -> Self {
        let mut integrated = Domain::empty(space);
        let mut constrained = Domain::empty(space);
        let mut roles = vec![Role::Cells];
        let voltage_in =
            |zone: usize| model.materials[zone].voltage.as_ref().map(|voltage| space.global(&voltage.name));
        integrated.add_cells(0, 0..space.mesh.cell_count(), voltage_in);
        for (role, facets) in groups {
            let is_constrained = match role {
                Role::Boundary { entry, .. } => {
                    matches!(model.boundaries[entry].condition, Condition::Dirichlet(_) | Condition::Floating(_))
                }
                role => role == Role::Periodic,
            };
            let domain = if is_constrained { &mut constrained } else { &mut integrated };
            domain.add_facets(roles.len(), facets);
            roles.push(role);
        }
        for (number, facets) in contacts.into_iter().enumerate() {
            let opposed =
                |(facet, across): (Facet, usize)| (facet, uncut.opposites(space, facet.cell as usize, across));
            integrated.add_contacts(roles.len(), facets.into_iter().map(opposed));
            roles.push(Role::Contact(number));
        }
        Self { integrated, constrained, roles }
    }
}

impl Scalar {
    pub(super) fn new(model: Arc<Model>, mesh: &Arc<Mesh>) -> Result<Self> {
        let matchings: Vec<Matching> =
            model.periodic.iter().map(|periodic| periodic.matching(mesh, model.coordinates)).collect::<Result<_>>()?;
        let periodic: Vec<Facet> =
            matchings.iter().flat_map(|matching| matching.pairs.as_flattened()).copied().collect();
        let entry_facets = entry_facets(&model, mesh, &periodic)?;
        let contacts = contact::facets(&model, mesh)?;
        let cuts: Vec<Facet> = contacts.iter().flatten().map(|(facet, _)| *facet).collect();
        let behind_contacts = behind_contacts(mesh, &entry_facets, &cuts);
        let mut groups = facet_groups(&model, mesh, &entry_facets, &behind_contacts);
        groups.push((Role::Periodic, periodic));

        let uncut = plain_space(&model, mesh, groups.iter().flat_map(|(_, facets)| facets).copied())?;
        let mut space = if cuts.is_empty() { uncut.clone() } else { uncut.cut_along(&cuts) };
        space.globals = model.globals.iter().map(|global| global.name.clone()).collect();
        let space = Arc::new(space);
        let Domains { integrated, constrained, roles } = Domains::new(&model, &space, &uncut, groups, contacts);

        let mut constraints = ConstraintsBuilder::new(space.len());
        let prescribed = dirichlet::prescribe(&model, &constrained, &roles, &mut constraints);
        let floating = floating::tie(&model, &constrained, &roles, &prescribed, &mut constraints)?;
        for (number, (periodic, matching)) in model.periodic.iter().zip(&matchings).enumerate() {
            periodic.tie(number, matching, &space, &mut constraints)?;
        }
        let constraints = constraints.finish();

        let (nodal_loads, floating_boundaries) = nodal_loads(&model, &space, &floating)?;
        let mut latent_heat = None;
        if model.has_latent_heat() {
            latent_heat = Some(Arc::new(LatentHeat::new(&model, &space, &constraints)?));
        }
        let terms_of = |patch: &Patch| terms::of_patch(&model, mesh, patch, roles[patch.group]);
        let equation = Equation {
            regime: model.regime,
            coordinates: model.coordinates,
            nonlinear: model.is_nonlinear(),
            terms: integrated.patches.par_iter().map(terms_of).collect_vec(),
            assembler: Assembler::lazy(Arc::new(integrated), constraints, coupling(&model)),
            entry_facets,
            zone_regions: model.materials.iter().map(|material| material.region).collect(),
            prescribed,
            periodic: matchings,
            offsets: model.periodic.iter().map(|periodic| periodic.jump.clone()).collect(),
            boundary_checks: model.periodic.iter().flat_map(|periodic| periodic.checks.clone()).collect(),
            nodal_loads,
            nodal_terms: latent_heat.clone().map(|latent_heat| latent_heat as Arc<dyn NodalTerms>),
            given: [g::given_functions(&model, &space)?, model.given.clone()].concat(),
            data: model.formulas(),
        };
        let constrained = Arc::new(constrained);
        Ok(Self { model, equation, constrained, behind_contacts, latent_heat, floating, floating_boundaries, roles })
    }
}
